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

function createSlider(name, label, gloss, hint, {slide, type, automatic}) {
  const range = h("input", {type: "range", id: name, title: hint, oninput: () => slide(Number(range.value))})
  const number = h("input.number", {type: "text", inputmode: "decimal", "aria-label": `${label}, as a number`})
  number.addEventListener("input", () => { number.dataset.typing = "yes" })
  number.addEventListener("blur", () => delete number.dataset.typing)
  number.addEventListener("change", () => { delete number.dataset.typing; type(number.value) })
  const auto = automatic && h("button.auto", {"aria-label": `Automatic ${label}`, title: "Let the solver choose",
    onclick: () => automatic(auto.getAttribute("aria-pressed") !== "true")}, "auto")
  const caption = h("p.caption", {hidden: true})
  const element = h(`div.control.${name}`, {"data-key": name},
    h("div.top", {}, h("label", {for: name, title: hint}, label, h("small", {}, gloss)), auto, number), range, caption)
  return {
    element, range, caption,
    set(position, text, isAuto) {
      range.value = position
      range.setAttribute("aria-valuetext", text)
      if (!number.dataset.typing) number.value = text
      if (auto) auto.setAttribute("aria-pressed", isAuto)
      element.classList.toggle("automatic", Boolean(isAuto))
    },
  }
}

function createControls(model) {
  const sender = createSender(model)
  let ranges = null
  let view = null

  function moveLoad(value) {
    load.set(nearest(ranges.loads, value), short(value))
    view.load = window.psaLoad = value
    // When Explore draws this load from its grid, the server only needs to hear where the slider stops.
    const {drawn, used} = announce("load", {load: value, drawn: false})
    if (used) showUsed(used)
    sender.show({load: value}, drawn ? 250 : 0)
  }

  const load = createSlider("load", "Load", "how busy the system is",
    "Speeds up or slows down all arrivals together; in a closed network, station 1.",
    {slide: (index) => moveLoad(ranges.loads[index]), type: (text) => sender.show({load: text})})
  for (const event of ["pointerenter", "focusin"]) load.element.addEventListener(event, () => announce("reach", {}))

  const lens = Object.fromEntries([
    ["G", "G", "reshapes the series", "The mapping that pushes singularities out of the disc of convergence. 0 is the plain power series."],
    ["order", "Epsilon order", "acceleration", "The column of the epsilon table. 0 is the partial sums; each step of 2 removes one more geometric error."],
    ["terms", "Terms", "length of the series", "How many coefficients are used. More than are stored starts a new solve."],
  ].map(([name, label, gloss, hint]) => {
    const set = (value, delay) => {
      view[name] = value
      if (value !== null) lens[name].set(value, short(value, 4), false)
      sender.show({[name]: value}, delay)
    }
    return [name, createSlider(name, label, gloss, hint, {
      slide: (value) => set(value, name === "terms" && value > ranges.stored ? 400 : 0),
      type: (text) => sender.show({[name]: text}),
      automatic: (on) => set(on ? null : view.used[name], 0),
    })]
  }))

  const other = h("input", {type: "text", hidden: true, "aria-label": "Another measure", spellcheck: "false",
    placeholder: "such as P[N1>3], p95[W] or E[max(N1,N2)]", onchange: () => sender.show({measure: other.value})})
  const measure = h("select", {id: "measure", title: "The quantity that every view shows", onchange: () => {
    other.hidden = measure.value !== ""
    if (measure.value) sender.show({measure: measure.value})
    else other.focus()
  }})
  const pole = h("input", {type: "checkbox", id: "pole", onchange: () => sender.show({pole: pole.checked})})
  const digits = h("select", {id: "digits", onchange: () => change(model, "sidebar", {digits: Number(digits.value)})},
    Array.from({length: 14}, (_, i) => h("option", {value: i + 1}, String(i + 1))))
  const seconds = h("select.seconds", {"aria-label": "Time allowed", title: "The time allowed for a solve",
    onchange: () => change(model, "sidebar", {seconds: Number(seconds.value)})})
  const message = h("div.note.problem", {role: "alert"})
  const element = h("div.view", {},
    h("div.control.measure", {"data-key": "measure"}, h("div.top", {}, h("label", {for: "measure"}, "Measure"), measure), other),
    load.element, Object.values(lens).map((slider) => slider.element),
    h("div.control.pole", {"data-key": "digits"}, h("div.top", {},
      h("label.switch", {title: "Sums the tail of the series as if it came from the pole at the stability limit. Finite queues have no such pole."},
        pole, "Pole extrapolation"),
      h("label", {for: "digits", title: "The solver stops when it has this many significant digits."}, "Digits"), digits, seconds)))

  function showUsed(used) {
    for (const [name, slider] of Object.entries(lens)) {
      const value = view[name] ?? used[name]
      slider.set(value, short(value, 4), view[name] === null)
    }
    view.used = used
  }

  function draw() {
    if (!view || !ranges) return
    const listed = ranges.measures.some(([name]) => name === view.measure)
    const options = [...ranges.measures, ...(listed ? [] : [[view.measure, view.meaning]])]
    const signature = JSON.stringify(options)
    if (measure.dataset.signature !== signature) {
      measure.dataset.signature = signature
      measure.replaceChildren(...options.map(([name, meaning]) => h("option", {value: name}, `${name}: ${meaning}`)),
        h("option", {value: ""}, "Another measure…"))
    }
    if (measure.dataset.shown !== view.measure) other.hidden = true
    if (other.hidden) measure.value = measure.dataset.shown = view.measure
    Object.assign(load.range, {min: 0, max: ranges.loads.length - 1, step: 1})
    load.set(nearest(ranges.loads, view.load), short(view.load))
    setText(load.caption, ranges.limit)
    setText(load.element.querySelector("small"), ranges.gloss)
    load.caption.hidden = false
    for (const [name, slider] of Object.entries(lens)) {
      const [min, max, step] = ranges[name]
      Object.assign(slider.range, {min, max, step})
    }
    showUsed(view.used)
    // A finite model's expansions each have their own mapping, which is fixed by the solve.
    for (const slider of Object.values(lens)) slider.element.hidden = !ranges.series
    lens.G.element.hidden ||= ranges.finite
    pole.checked = view.pole && ranges.pole
    pole.disabled = !ranges.pole
    digits.value = view.digits
    if (seconds.dataset.options !== String(view.times)) {
      seconds.dataset.options = view.times
      seconds.replaceChildren(...view.times.map((value) => h("option", {value}, `${value} s`)))
    }
    seconds.value = view.seconds
  }

  follow(model, "ranges", (data) => { ranges = data; element.inert = !data; draw() })
  follow(model, "shown", (data) => {
    if (!data || !sender.settled(data.serial)) return
    view = data
    window.psaLoad = null
    draw()
    announce("settled", {load: view.load})
  })
  listen(model, "pick", (pick) => sender.show(pick))

  // Says whether the problem is one of these controls'.
  function complain(problem) {
    const control = problem && element.querySelector(`[data-key="${CSS.escape(problem.key ?? "")}"]`)
    message.remove()
    if (!control) return false
    setText(message, problem.text)
    control.append(message)
    return true
  }
  return {element, complain}
}

export function render({model}) {
  const examples = h("select.examples", {"aria-label": "Example", title: "Examples, in the order of a course",
    onchange: () => change(model, "sidebar", {example: examples.value})})
  const own = h("option", {value: "", disabled: true})
  const description = h("p.description")
  const diagram = h("div.diagram")
  const form = createForm(model)
  const controls = createControls(model)

  examples.append(own, ...JSON.parse(model.examples).map(([family, entries]) =>
    h("optgroup", {label: family}, entries.map(([value, name, title]) => h("option", {value, title}, name)))))

  const complain = () => {
    const problem = JSON.parse(model.problem)
    const beside = controls.complain(problem?.control ? problem : null)
    form.complain(beside ? null : problem)
    diagram.classList.toggle("stale", Boolean(problem?.invalid))
  }
  follow(model, "form", (data) => {
    if (!data) return
    own.hidden = Boolean(data.example)
    setText(own, data.name)
    examples.value = data.example
    setText(description, data.description)
    // Drawn by layouts/diagrams, which escapes every piece of text.
    if (data.diagram !== null) diagram.innerHTML = data.diagram
    form.update(data)
    complain()
  })
  model.on("problem", complain)
  const element = h("div.sidebar", {}, h("div.model", {}, examples, description, diagram, form.element), controls.element)
  // What is typed counts only when its field is left.
  listen(model, "leaving", () => element.getRootNode().activeElement?.blur())
  return element
}
