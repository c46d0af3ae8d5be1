// Draws the form that layouts/forms describes. It knows kinds of field, and nothing of any family.
function createForm(model) {
  const element = h("div.form")
  let expanded = keep(model, "expanded", () => expanded) ?? false
  let shape = null
  let current = null

  function input(field) {
    const common = {"data-id": field.id, "aria-label": field.label, title: field.hint}
    const edit = (value) => change(model, "sidebar", {edit: field.id, value})
    const onchange = (event) => edit(event.target.value)
    switch (field.kind) {
      case "blank":
        return null
      case "button":
        return h("button", {...common, onclick: () => edit("")}, field.value)
      case "check":
        return h("input", {...common, type: "checkbox", onchange: (event) => edit(event.target.checked)})
      case "select":
        return h("select", {...common, onchange}, field.options.map(([value, text]) => h("option", {value}, text)))
      case "slider":
        return h("input", {...common, type: "range", step: "any", onchange, oninput: (event) => {
          event.target.closest(".row").querySelector("input[type=text]").value = event.target.value
        }})
      case "expression":
        return h("textarea", {...common, rows: 1, spellcheck: "false", placeholder: field.placeholder, onchange, onkeydown: (event) => {
          if (event.key !== "Enter") return
          event.preventDefault()
          event.target.blur()
          event.target.focus()
        }})
      case "matrix":
        return h("textarea", {...common, spellcheck: "false", onchange})
      default:
        return h(field.kind === "code" ? "input.code" : "input",
          {...common, type: "text", spellcheck: "false", autocomplete: "off", placeholder: field.placeholder, onchange})
    }
  }

  function row({label, hint, keys, fields, wide, more}) {
    return h(wide ? "div.row.wide" : "div.row", {"data-keys": keys.join(" "), "data-more": more},
      h("span.label", {title: hint}, label), fields.map((field) => h(`div.cell.${field.kind}`, {}, input(field))))
  }

  function section({title, count, columns, rows}) {
    const counter = count && h("span.label.count", {}, h("span", {}, count.label), count.fields.map(input))
    const head = columns.length > 0 &&
      h("div.row.head", {}, counter ?? h("span.label"), columns.map((text) => h("div.cell", {}, text)))
    return h("section", {}, title ? h("h3", {}, title) : null, h("div.grid", {}, head, rows.map(row)))
  }

  const allFields = (sections) => sections.flatMap((s) => [s.count, ...s.rows].flatMap((r) => r?.fields ?? []))
  const find = (id) => element.querySelector(`[data-id="${CSS.escape(id)}"]`)
  const toggle = h("button.link", {onclick: () => { expanded = !expanded; fold() }})
  const message = h("div.note.problem", {role: "alert"})

  function fold() {
    const optional = [...element.querySelectorAll("[data-more]")]
    optional.forEach((line) => { line.hidden = !expanded })
    toggle.hidden = optional.length === 0
    toggle.setAttribute("aria-expanded", expanded)
    setText(toggle, expanded ? "Fewer options" : `More: ${current.more}`)
  }

  function update(form) {
    current = form
    const focused = element.getRootNode().activeElement
    // Rebuilding would take the caret from someone who has moved on to the next field.
    const next = JSON.stringify(form.sections, (key, value) => (["value", "range", "off"].includes(key) ? 0 : value))
    const typed = focused?.dataset.id && focused.dataset.shown !== focused.value ? focused.value : null
    if (next !== shape) {
      shape = next
      element.replaceChildren(...form.sections.map(section), toggle)
      if (focused?.dataset.id) find(focused.dataset.id)?.focus()
    }
    for (const field of allFields(form.sections)) {
      const control = find(field.id)
      if (!control) continue
      control.disabled = field.off
      if (field.kind === "check") control.checked = field.value
      else if (field.kind !== "button") {
        // A slider keeps its scale while it is the one being moved.
        if (field.range && (form.edited !== field.id || !control.max)) [control.min, control.max, control.step] = field.range
        if (field.kind === "matrix") control.rows = Math.min(field.value.split("\n").length, 8)
        const busy = typed !== null && field.id === focused.dataset.id && form.edited !== field.id
        control.value = busy && control.tagName !== "SELECT" ? typed : field.value
        control.dataset.shown = field.value
      }
    }
    fold()
  }

  // The sentence goes under the field that was just changed, or else under the row of its key.
  function complain(problem) {
    element.querySelectorAll("[aria-invalid]").forEach((control) => control.removeAttribute("aria-invalid"))
    message.remove()
    if (!problem) return
    const edited = current?.edited && find(current.edited)
    const line = edited?.closest(".row") ??
      [...element.querySelectorAll(".row[data-keys]")].find((r) => r.dataset.keys.split(" ").includes(problem.key))
    edited?.setAttribute("aria-invalid", "true")
    setText(message, problem.text)
    if (line) line.after(message)
    else element.append(message)
    message.scrollIntoView({block: "nearest"})
  }

  return {element, update, complain}
}

export function render({model}) {
  const [description, diagram, form] = [h("p.description"), h("div.diagram"), createForm(model)]
  const complain = () => {
    const problem = JSON.parse(model.problem)
    form.complain(problem)
    diagram.classList.toggle("stale", Boolean(problem?.invalid))
  }
  follow(model, "form", (data) => {
    if (!data) return
    setText(description, data.description)
    // Drawn by layouts/diagrams, which escapes every piece of text.
    if (data.diagram !== null) diagram.innerHTML = data.diagram
    form.update(data)
    complain()
  })
  model.on("problem", complain)
  return h("div.model", {}, description, diagram, form.element)
}
