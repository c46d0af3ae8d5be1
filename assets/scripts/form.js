// Draws the form that layouts/forms describes. It knows kinds of field, and nothing of any family.
function createForm(model) {
  const element = h("div.form")
  let expanded = keep(model, "expanded", () => expanded) ?? false
  let shape = null
  let current = null
  // The id of the field that holds text which has not been sent. The server's values never replace that text.
  let typing = null
  let rebuilding = false
  // Nor do they replace an edit that the server has yet to see. This holds each such edit's serial, by its field's id.
  const unanswered = new Map()
  let serial = 0

  function edit(id, value) {
    serial = Math.max(serial + 1, Date.now())  // it must also grow across a reload
    unanswered.set(id, serial)
    change(model, "sidebar", {edit: id, value, serial})
  }

  // The browser's own "change" will not do: it is not sent for text that was carried over into a rebuilt field.
  function textEvents({id, kind}) {
    const commit = (event) => {
      if (typing !== id || rebuilding) return
      typing = null
      edit(id, event.target.value)
    }
    const onkeydown = (event) => {
      if (event.key !== "Enter" || event.isComposing || kind === "matrix") return
      event.preventDefault()
      commit(event)
    }
    return {oninput: () => { typing = id }, onblur: commit, onchange: commit, onkeydown}
  }

  // Rows are known by their places. So a double click, or any click before the rows have moved up, would hit another.
  function press(field, event) {
    const removing = allFields(current.sections).some((other) => other.removes && unanswered.has(other.id))
    if (!field.removes || (event.detail < 2 && !removing)) edit(field.id, "")
  }

  function input(field) {
    const common = {"data-id": field.id, "aria-label": field.label, title: field.hint}
    const text = {...common, ...textEvents(field), spellcheck: "false", placeholder: field.placeholder}
    const onchange = (event) => edit(field.id, event.target.value)
    switch (field.kind) {
      case "blank":
        return null
      case "button":
        return h("button", {...common, onclick: (event) => press(field, event)}, field.value)
      case "check":
        return h("input", {...common, type: "checkbox", onchange: (event) => edit(field.id, event.target.checked)})
      case "select":
        return h("select", {...common, onchange}, field.options.map(([value, text]) => h("option", {value}, text)))
      case "slider":
        return h("input", {...common, type: "range", step: "any", onchange, oninput: (event) => {
          event.target.closest(".row").querySelector("input[type=text]").value = event.target.value
        }})
      case "expression":
        return h("textarea", {...text, rows: 1})
      case "matrix":
        return h("textarea", text)
      default:
        return h(field.kind === "code" ? "input.code" : "input", {...text, type: "text", autocomplete: "off"})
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
  const focused = () => element.getRootNode().activeElement
  const toggle = h("button.link", {onclick: () => { expanded = !expanded; toggle.focus(); fold() }})
  const message = h("div.note.problem", {role: "alert"})

  function fold() {
    const optional = [...element.querySelectorAll("[data-more]")]
    optional.forEach((line) => { line.hidden = !expanded && !line.contains(focused()) })
    toggle.hidden = optional.length === 0
    toggle.setAttribute("aria-expanded", expanded)
    setText(toggle, expanded ? "Fewer options" : `More: ${current.more}`)
  }

  // Makes every field anew, and gives each its old text. The field that has the focus keeps it, and its selection.
  function rebuild(form) {
    const before = focused()
    const old = [...element.querySelectorAll("[data-id]:not(button)")]
    const selection = [before?.selectionStart, before?.selectionEnd]
    rebuilding = true
    element.replaceChildren(...form.sections.map(section), toggle)
    for (const {dataset, value, checked} of old) Object.assign(find(dataset.id) ?? {}, {value, checked})
    const after = before === toggle ? toggle : before?.dataset.id && find(before.dataset.id)
    after?.focus({preventScroll: true})
    if (selection[0] != null && after?.selectionStart != null) after.setSelectionRange(...selection)
    if (typing && !find(typing)) typing = null
    rebuilding = false
  }

  // Tab selects a field's whole text, so that typing replaces it. That must hold for a value that comes a moment later.
  function setValue(control, value) {
    if (control.value === String(value)) return
    const selected = control === focused() && control.selectionStart === 0 && control.selectionEnd === control.value.length
    control.value = value
    if (selected) control.select()
  }

  function update(form) {
    current = form
    for (const [id, sent] of unanswered) if (sent <= form.answered) unanswered.delete(id)
    const next = JSON.stringify(form.sections, (key, value) => (["value", "range", "off"].includes(key) ? 0 : value))
    if (next !== shape) rebuild(form)
    shape = next
    for (const field of allFields(form.sections)) {
      const control = find(field.id)
      if (!control) continue
      control.disabled = field.off
      // A slider keeps its scale while it is the one being moved.
      if (field.range && (form.edited !== field.id || !control.max)) [control.min, control.max, control.step] = field.range
      if (field.kind === "matrix") control.rows = Math.min(field.value.split("\n").length, 8)
      if (field.kind === "button" || field.id === typing || unanswered.has(field.id)) continue
      if (field.kind === "check") control.checked = field.value
      else setValue(control, field.value)
    }
    fold()
  }

  // The sentence goes under the field at fault, or else under the row of its key.
  function complain(problem) {
    element.querySelectorAll("[aria-invalid]").forEach((control) => control.removeAttribute("aria-invalid"))
    const isNew = problem?.text !== message.textContent
    setText(message, problem?.text ?? "")
    if (!problem) return message.remove()
    const culprit = problem.field ? find(problem.field) : null
    const line = culprit?.closest(".row") ??
      [...element.querySelectorAll(".row[data-keys]")].find((r) => r.dataset.keys.split(" ").includes(problem.key))
    culprit?.setAttribute("aria-invalid", "true")
    if (!line) element.append(message)
    else if (line.nextSibling !== message) line.after(message)
    if (isNew) message.scrollIntoView({block: "nearest"})
  }

  return {element, update, complain, isTyping: () => typing !== null}
}
