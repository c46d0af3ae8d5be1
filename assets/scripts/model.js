// The model's part of the sidebar: undo and redo, the description, the diagram, and the form of form.js.

// Text that is being typed has the browser's own undo. So has every text field outside the form, and a dialog.
function keysAreForText(event, form) {
  const path = event.composedPath()
  if (path.includes(form.element)) return form.isTyping()
  return path[0].matches?.("textarea, input[type=text]") || path.some((part) => part.matches?.(".MuiDialog-root"))
}

function createHistory(model, form) {
  const retrace = (direction) => change(model, "sidebar", {retrace: direction})
  const button = (direction, label, symbol, keys) =>
    h("button", {"aria-label": label, title: `${label} a change to the model (${keys})`, onclick: () => retrace(direction)}, symbol)
  const undo = button("undo", "Undo", "↶", "Ctrl+Z or ⌘Z")
  const redo = button("redo", "Redo", "↷", "Ctrl+Shift+Z or ⇧⌘Z")

  function onKey(event) {
    const key = event.key?.toLowerCase()
    const isOurs = key === "z" ? event.ctrlKey || event.metaKey : key === "y" && event.ctrlKey
    if (!isOurs || event.altKey || keysAreForText(event, form)) return
    event.preventDefault()
    retrace(key === "y" || event.shiftKey ? "redo" : "undo")
  }
  addEventListener("keydown", onKey)
  model.on("remove", () => removeEventListener("keydown", onKey))

  return {
    element: h("div.history", {}, undo, redo),
    update(offered) {
      undo.disabled = !offered.undo
      redo.disabled = !offered.redo
    },
  }
}

// Leaving a field for a button sends an edit. If its answer moved the button before the mouse came up, the click would be lost.
function afterClicks(element, paint) {
  let pressed = false
  element.addEventListener("pointerdown", (event) => {
    if (!event.target.matches("button:enabled, input[type=checkbox]")) return
    pressed = true
    const released = new AbortController()
    const release = () => {
      released.abort()
      setTimeout(() => { pressed = false; paint() })
    }
    for (const name of ["pointerup", "pointercancel", "contextmenu"]) addEventListener(name, release, {signal: released.signal})
  })
  return () => pressed || paint()
}

export function render({model}) {
  const [description, diagram, form] = [h("p.description"), h("div.diagram"), createForm(model)]
  const steps = createHistory(model, form)
  const loadWords = h("span", {role: "status"})
  const ownLoad = h("button.link", {onclick: () => announce("pick", {load: null})})
  const loadNote = h("p.in-force", {}, loadWords, ownLoad)
  const element = h("div.model", {}, steps.element, description, diagram, form.element, loadNote)

  function paint() {
    const [data, problem] = [JSON.parse(model.form), JSON.parse(model.problem)]
    if (!data) return
    setText(description, data.description)
    // Drawn by layouts/diagrams, which escapes every piece of text.
    if (data.diagram !== null) diagram.innerHTML = data.diagram
    diagram.classList.toggle("stale", Boolean(problem?.invalid))
    steps.update(data.history)
    setText(loadWords, data.load.words)
    setText(ownLoad, data.load.back)
    loadNote.hidden = !data.load.words
    ownLoad.hidden = !data.load.back
    form.update(data)
    form.complain(problem)
  }

  model.on(["form", "problem"], afterClicks(element, paint))
  paint()
  return element
}
