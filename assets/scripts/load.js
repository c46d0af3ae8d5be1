// The load slider.

// Keeps one message in flight, so that a slow server gets the latest position and never a backlog.
function createSender(model) {
  let waiting = {}
  let sent = 0
  let answered = true
  let timer = null
  let lost = null
  const flush = () => {
    timer = null
    if (!answered || Object.keys(waiting).length === 0) return
    change(model, "sidebar", {show: waiting, serial: (sent = Math.max(sent + 1, Date.now()))})
    waiting = {}
    answered = false
    lost = setTimeout(() => { answered = true; flush() }, 5000)
  }
  listen(model, "saving", ({unsent}) => Object.keys(waiting).length > 0 && unsent.push(["sidebar", {show: waiting}]))
  return {
    show(changes, delay = 0) {
      Object.assign(waiting, changes)
      clearTimeout(timer)
      if (delay) timer = setTimeout(flush, delay)
      else flush()
    },
    // True when the server has seen every change, so that its values may replace the controls'.
    settled(serial) {
      if (serial >= sent) {
        answered = true
        clearTimeout(lost)
        if (timer === null) flush()
      }
      return answered && Object.keys(waiting).length === 0
    },
  }
}

export function render({model}) {
  const sender = createSender(model)
  let loads = []
  const hint = "Speeds up or slows down all arrivals together; in a closed network, station 1."
  const range = h("input", {type: "range", id: "load", title: hint, min: 0, step: 1, oninput: () => move(loads[range.value])})
  const number = h("input.number", {type: "text", inputmode: "decimal", "aria-label": "Load, as a number"})
  number.addEventListener("input", () => { number.dataset.typing = "yes" })
  number.addEventListener("blur", () => delete number.dataset.typing)
  number.addEventListener("change", () => { delete number.dataset.typing; sender.show({load: number.value}) })
  const [gloss, caption] = [h("small"), h("p.caption")]
  const problem = h("p.note.problem", {role: "alert"})
  const element = h("div.load", {inert: true},
    h("div.top", {}, h("label", {for: "load", title: hint}, "Load", gloss), number), range, caption)
  for (const event of ["pointerenter", "focusin"]) element.addEventListener(event, () => announce("reach", {}))

  function set(load) {
    range.value = nearest(loads, load)
    range.setAttribute("aria-valuetext", short(load))
    if (!number.dataset.typing) number.value = short(load)
  }

  function move(load) {
    set((window.psaLoad = load))
    // When Explore draws this load from its grid, the server only needs to hear where the slider stops.
    sender.show({load}, announce("load", {load, drawn: false}).drawn ? 250 : 0)
  }

  follow(model, "ranges", (ranges) => {
    if (!ranges) return
    element.inert = false
    loads = ranges.loads
    range.max = loads.length - 1
    setText(gloss, ranges.gloss)
    setText(caption, ranges.limit)
    const load = window.psaLoad ?? JSON.parse(model.shown)?.load
    if (load) set(load)
  })
  follow(model, "shown", (shown) => {
    if (!shown || !sender.settled(shown.serial)) return
    window.psaLoad = null
    set(shown.load)
    announce("settled", {load: shown.load})
  })
  follow(model, "problem", (text) => {
    setText(problem, text ?? "")
    if (text) element.append(problem)
    else problem.remove()
  })
  listen(model, "pick", (pick) => sender.show(pick))
  return element
}
