// Paints Explore from frames, one per load. The served page and the stand-alone page both use it.

// The x or the y of a layer, as layouts/explore/figures.py packs them.
function numbers(packed) {
  if (typeof packed === "number") return Array.from({length: packed}, (_, i) => i)
  const bytes = Uint8Array.from(atob(packed.slice(1)), (c) => c.charCodeAt(0))
  return [...new (packed[0] === "4" ? Float32Array : Float64Array)(bytes.buffer)]
}

const unpacked = (layers) => layers.map((layer) => ({...layer, x: numbers(layer.x), y: numbers(layer.y)}))

// As in layouts/plots/chart.py: a line or an area is one row of its data source, and markers have a row each.
function rowsOf(layer, [low, high]) {
  const y = layer.y.map((y) => y === Infinity ? high : y === -Infinity ? low : y)
  if (layer.kind !== "Markers") return [{...layer, y}]
  const note = (x, i) => Array.isArray(layer.notes) ? layer.notes[i] : layer.notes || `term ${x}: ${y[i].toPrecision(7)}`
  return layer.x.map((x, i) => ({...layer, x, y: y[i], filled: Number(layer.filled), notes: note(x, i)}))
}

// `legend` is the element that takes the layers' labels.
function draw(figure, legend, {x, y, layers}) {
  for (const {name, data_source: source} of figure.renderers) {
    const rows = layers.filter(({kind}) => kind === name).flatMap((layer) => rowsOf(layer, y))
    const columns = Object.keys(source.data).map((column) => [column, rows.map((row) => row[column])])
    if (rows.length || source.data.x.length) source.setv({data: Object.fromEntries(columns)}, {check_eq: false})
  }
  figure.x_range.setv({start: x[0], end: x[1]})
  figure.y_range.setv({start: y[0], end: y[1]})
  const keys = layers.filter(({label}) => label).map(({label, colour, kind, shape, dash, filled}) =>
    ({label, colour, look: [kind, shape ?? dash, filled === false && "hollow"].filter(Boolean).join(".")}))
  if (legend.drawn === (legend.drawn = JSON.stringify(keys))) return
  legend.replaceChildren(...keys.map(({label, look, colour}) => h("span.key", {}, h(`i.${look}`, {style: `color: ${colour}`}), label)))
}

// `items` are the three empty plots, as Bokeh's JSON. `pick` hears what the user chooses in the view.
async function createExplore(parent, items, pick) {
  const elements = items.map(() => h("div.plot"))
  const keys = items.map(() => h("div.keys"))
  const parts = Object.fromEntries(["name", "value", "error", "words", "meaning", "facts", "method"].map((n) => [n, h(`span.${n}`)]))
  const badge = h("span.badge")
  const old = h("span.badge.warn.old", {hidden: true}, "Last good result, for the previous model")
  const refine = h("button.link", {hidden: true, onclick: () => pick({refine: true})}, "Solve for this load")
  const reset = h("button.link", {hidden: true, onclick: () => pick({G: null, order: null, terms: null, pole: true})}, "All automatic")
  const more = h("button.link", {onclick: () => { all = !all; paintFrame(frame) }})
  const sumsCaption = h("p.caption")
  const distanceCaption = h("p.caption")
  const curveCaption = h("p.caption")
  const curveTitle = h("h2")
  const tableTitle = h("h2")
  const rows = h("tbody")
  const card = (name, ...body) => h(`section.card.${name}`, {}, body)
  const plot = (i) => [keys[i], elements[i], h("div.axis", {}, i === 2 ? "load" : "last term used")]
  const element = h("div.explore", {}, h("div.cards", {},
    h("section.card.answer", {role: "status"},
      h("div.headline", {}, h("span.equation", {}, parts.name, parts.value, parts.error), badge, parts.method, old),
      parts.meaning, parts.facts, h("div.sentence", {}, parts.words, more, refine, reset)),
    card("sums", h("h2", {}, "Partial sums and accelerated estimates"), sumsCaption, plot(0)),
    card("curve", curveTitle, curveCaption, plot(2)),
    card("convergence", h("h2", {}, "Convergence"), distanceCaption, plot(1)),
    card("others", tableTitle, h("p.caption", {}, "With automatic settings. Only digits that are believed are shown."),
      h("div.rows", {tabindex: pick ? null : 0}, h("table", {}, rows)))))

  parent.append(element)
  const views = await Promise.all(items.map((item, i) => Bokeh.embed.embed_item(item, elements[i])))
  const figures = views.map((manager) => manager.roots[0].model)

  let about = null
  let curve = null
  let overlays = []
  let all = false
  let frame = null

  function paintAnswer() {
    const known = frame.value !== null
    // No verdict is final while the solver is still at work on it.
    const open = about.unfinished || (about.solving && frame.status !== "converged")
    const [text, error] = all ? frame.all : frame.text
    setText(parts.name, `${about.measure} ${known ? "= " : ""}`)
    setText(parts.value, known ? text : open ? "is not yet known" : "has no reliable value")
    parts.value.dataset.all = frame.all[0]
    setText(parts.error, error)
    setText(parts.meaning, `${about.meaning}, at load ${short(frame.load)}.`)
    setText(parts.method, frame.method)
    setText(parts.words, !open ? frame.words : about.solving ? "Still solving: this is what the terms so far give."
      : "The solve was stopped: this is what its terms give.")
    setText(parts.facts, `${frame.facts} · ${about.facts}`)
    more.hidden = frame.all[0] === frame.text[0]
    setText(more, all ? "Fewer digits" : "All digits")
    const curable = pick && !open && frame.status !== "converged"
    refine.hidden = !curable || !about.automatic || about.stale || about.aimed.includes(frame.load)
    reset.hidden = !pick || about.automatic
    setText(badge, !open ? frame.status : about.solving ? "solving" : "unfinished")
    badge.className = `badge ${open ? "" : frame.status}`
    setText(sumsCaption, frame.series)
    setText(distanceCaption, frame.best !== null ? "Distance from the best estimate: each power of ten down is a digit gained."
      : `Distance from the last estimate, which is not ${open ? "yet " : ""}to be trusted here.`)
  }

  function paintFrame(next) {
    frame = next
    paintAnswer()
    element.dataset.load = frame.load
    element.classList.toggle("seriesless", frame.facts === "no series")
    for (const [i, plot] of [frame.sums, frame.convergence].entries()) {
      draw(figures[i], keys[i], {...plot, layers: unpacked(plot.layers)})
    }
    paintMarks()
  }

  function paintMarks() {
    if (!curve || !frame) return
    const marks = [...unpacked(frame.mark), ...overlays]
    let [low, high] = curve.y
    for (const value of marks.flatMap(({kind, y}) => kind === "Markers" ? y.filter(Number.isFinite) : [])) {
      high = Math.max(high, value + 0.1 * (value - low))
      low = Math.min(low, value - 0.04 * (high - value))
    }
    draw(figures[2], keys[2], {x: curve.x, y: [low, high], layers: [...curve.layers, ...marks]})
  }

  return {
    element,
    frame: paintFrame,
    remove: () => figures.forEach((figure) => figure.document.clear()),
    colours({text, muted, line}) {
      for (const figure of figures) {
        for (const axis of [...figure.left, ...figure.below]) axis.setv({major_label_text_color: muted, axis_label_text_color: text})
        for (const grid of figure.center) grid.grid_line_color = line
      }
    },
    about(next) {
      about = next
      old.hidden = !about.stale
      element.classList.toggle("stale", about.stale)
      setText(curveTitle, `${about.measure} against load`)
      setText(curveCaption, about.curve)
      if (rows.dataset.names !== JSON.stringify(about.others)) {
        rows.dataset.names = JSON.stringify(about.others)
        rows.replaceChildren(...about.others.map(([name, meaning]) => h("tr", {"data-name": name, title: meaning},
          h("td", {}, pick ? h("button.link", {onclick: () => pick({measure: name})}, name) : name),
          h("td.muted", {}, meaning), h("td.number"))))
      }
      for (const row of rows.children) row.classList.toggle("chosen", row.dataset.name === about.measure)
    },
    others(load, texts) {
      setText(tableTitle, `The usual measures at load ${short(load)}`)
      texts.forEach((text, i) => rows.children[i] && setText(rows.children[i].lastChild, text))
    },
    curve(next) {
      curve = {...next, layers: unpacked(next.layers)}
      figures[2].left[0].setv({axis_label: curve.measure})
      paintMarks()
    },
    overlays(next) {
      overlays = unpacked(next)
      paintMarks()
    },
  }
}
