// Paints Explore from frames, one per load. The served page and the stand-alone page both use it.

// A frame's series come as single-precision distances from its best estimate.
function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer)
}

const source = (figure, name) => figure.renderers.find((renderer) => renderer.name === name).data_source
const fill = (figure, name, data) => source(figure, name).setv({data}, {check_eq: false})
const span = (range, start, end) => range.setv({start, end})
const gaps = (values) => values.map((value) => value ?? NaN)

// Crowded dots would merge into a thick line.
function showDots(figure, name, count) {
  figure.renderers.find((renderer) => renderer.name === `${name} dots`).visible = count <= 100
}

function paintSums(figure, frame, partial, accelerated) {
  const [low, high] = frame.window
  const last = Math.max(frame.shown, 1)
  const inset = 0.03 * (high - low)
  const off = {x: [], y: [], marker: [], colour: []}
  for (const [name, distances] of [["partial", partial.subarray(0, last + 1)], ["accelerated", accelerated.subarray(0, last + 1)]]) {
    const x = Array.from(distances, (_, m) => m)
    const colour = figure.renderers.find((renderer) => renderer.name === name).glyph.line_color.value
    const y = Array.from(distances, (distance, m) => {
      const value = frame.best + distance
      if (value > high || value < low) {
        off.x.push(m)
        off.y.push(value > high ? high - inset : low + inset)
        off.marker.push(value > high ? "triangle" : "inverted_triangle")
        off.colour.push(colour)
        return NaN
      }
      return value
    })
    fill(figure, name, {x, y})
    showDots(figure, name, y.length)
  }
  fill(figure, "off", off)
  fill(figure, "best", {x: [-1, last + 1], y: frame.floor === null ? [NaN, NaN] : [frame.best, frame.best]})
  span(figure.x_range, -0.02 * last, 1.02 * last)
  span(figure.y_range, low, high)
}

function paintConvergence(figure, frame, partial, accelerated) {
  const [low, high] = frame.decades
  const off = {x: [], y: [], marker: [], colour: []}
  for (const [name, distances] of [["partial", partial], ["accelerated", accelerated]]) {
    const colour = figure.renderers.find((renderer) => renderer.name === name).glyph.line_color.value
    const y = Array.from(distances, (distance, m) => {
      if (Math.abs(distance) <= high) return Math.max(Math.abs(distance), 1.5 * low)
      if (!Number.isNaN(distance)) {
        off.x.push(m)
        off.y.push(high * (low / high) ** 0.03)
        off.marker.push("triangle")
        off.colour.push(colour)
      }
      return NaN
    })
    fill(figure, name, {x: y.map((_, m) => m), y})
    showDots(figure, name, y.length)
  }
  const last = Math.max(partial.length - 1, 1)
  const floor = Math.max(frame.floor ?? low, low)
  fill(figure, "off", off)
  fill(figure, "floor", {x: [-0.02 * last, 1.02 * last], low: [low, low], high: [floor, floor]})
  span(figure.x_range, -0.02 * last, 1.02 * last)
  span(figure.y_range, low, high)
}

function paintCurve(figure, curve) {
  const y = gaps(curve.values)
  const band = {xs: [], ys: []}
  const doubt = {left: [], right: []}
  curve.loads.forEach((load, i) => {
    if (Number.isNaN(y[i])) {
      const left = curve.loads[i - 1] ?? load
      if (doubt.right.length && doubt.right.at(-1) >= left) doubt.right.pop()
      else doubt.left.push(left)
      doubt.right.push(curve.loads[i + 1] ?? curve.range[1])
      return
    }
    if (i === 0 || Number.isNaN(y[i - 1])) { band.xs.push([]); band.ys.push([]) }
    const [xs, ys] = [band.xs.at(-1), band.ys.at(-1)]
    xs.push(load); xs.unshift(load)
    ys.push(y[i] + curve.errors[i]); ys.unshift(y[i] - curve.errors[i])
  })
  fill(figure, "curve", {x: curve.loads, y, text: curve.texts})
  // Each load that another method answers is drawn over, half way to its neighbours.
  const half = (list, i, j) => Number.isNaN(y[j] ?? NaN) ? list[i] : (list[i] + list[j]) / 2
  const round = (list) => curve.methods.flatMap(({at}) => at.map((i) => [half(list, i, i - 1), list[i], half(list, i, i + 1)]))
  fill(figure, "stand-ins", {xs: round(curve.loads), ys: round(y), colour: curve.methods.flatMap(({at, colour}) => at.map(() => colour))})
  fill(figure, "band", band)
  fill(figure, "doubt", doubt)
  fill(figure, "limit", {x: curve.limit === null ? [] : [curve.limit]})
  figure.left[0].setv({axis_label: curve.measure})
  span(figure.x_range, ...curve.range)
}

function paintMark(figure, curve, frame, overlays) {
  let [low, high] = curve.window
  const shown = frame.error === null ? [] : [frame.value]
  for (const value of [...shown, ...overlays.flatMap((overlay) => overlay.values)]) {
    high = Math.max(high, value + 0.1 * (value - low))
    low = Math.min(low, value - 0.04 * (high - value))
  }
  fill(figure, "mark", {x: shown.map(() => frame.load), y: shown})
  fill(figure, "rule", {x: [frame.load]})
  span(figure.y_range, low, high)
}

function paintOverlays(figure, overlays) {
  const each = (pick) => overlays.flatMap((overlay) => overlay.loads.map((_, i) => pick(overlay, i)))
  fill(figure, "overlay", {
    x: each((o, i) => o.loads[i]), y: each((o, i) => o.values[i]),
    low: each((o, i) => o.values[i] - o.errors[i]), high: each((o, i) => o.values[i] + o.errors[i]),
    colour: each((o) => o.colour), marker: each((o) => o.marker),
  })
}

// `items` are the three empty plots, as Bokeh's JSON. `pick` hears what the user chooses in the view.
async function createExplore(parent, items, pick) {
  const elements = items.map(() => h("div.plot"))
  const key = (kind, text) => h("span.key", {}, h(`i.${kind}`), text)
  const parts = Object.fromEntries(["name", "value", "error", "words", "meaning", "facts", "method"].map((n) => [n, h(`span.${n}`)]))
  const badge = h("span.badge")
  const old = h("span.badge.warn.old", {hidden: true}, "Last good result, for the previous model")
  const refine = h("button.link", {hidden: true, onclick: () => pick({refine: true})}, "Solve for this load")
  const reset = h("button.link", {hidden: true, onclick: () => pick({G: null, order: null, terms: null, pole: true})}, "All automatic")
  const sumsCaption = h("p.caption")
  const distanceCaption = h("p.caption")
  const curveCaption = h("p.caption")
  const curveTitle = h("h2")
  const curveKeys = h("span.keys")
  const methodKeys = h("span.keys")
  const tableTitle = h("h2")
  const rows = h("tbody")
  const card = (name, title, caption, keys, body) =>
    h(`section.card.${name}`, {}, title, caption, keys ? h("div.keys", {}, keys) : null, body)
  const plot = (i) => [elements[i], h("div.axis", {}, i === 2 ? "load" : "last term used")]
  const series = () => [key("partial", "partial sums"), key("accelerated", "accelerated")]
  const element = h("div.explore", {}, h("div.cards", {},
    h("section.card.answer", {role: "status"},
      h("div.headline", {}, h("span.equation", {}, parts.name, parts.value, parts.error), badge, parts.method, old),
      parts.meaning, parts.facts, h("div.sentence", {}, parts.words, refine, reset)),
    card("sums", h("h2", {}, "Partial sums and accelerated estimates"), sumsCaption,
      [series(), key("best", "best estimate"), key("off", "off the scale")], plot(0)),
    card("curve", curveTitle, curveCaption,
      [key("line", "series"), methodKeys, key("band", "error band"), key("mark", "this load"), curveKeys], plot(2)),
    card("convergence", h("h2", {}, "Convergence"), distanceCaption, [series(), key("floor", "too close to tell")], plot(1)),
    card("others", tableTitle, h("p.caption", {}, "With automatic settings. Only digits that are believed are shown."), null,
      h("div.rows", {}, h("table", {}, rows)))))

  parent.append(element)
  const views = await Promise.all(items.map((item, i) => Bokeh.embed.embed_item(item, elements[i])))
  const figures = views.map((manager) => manager.roots[0].model)

  let about = null
  let curve = null
  let overlays = []
  let frame = null

  function paintFrame(next) {
    const same = next.partial === frame?.partial && next.accelerated === frame.accelerated &&
      ["best", "floor", "shown", "load", "value", "error"].every((name) => next[name] === frame[name])
    frame = next
    setText(parts.name, `${about.measure} ${frame.error === null ? "" : "= "}`)
    setText(parts.value, frame.text)
    setText(parts.error, frame.error_text)
    setText(parts.meaning, `${about.meaning}, at load ${short(frame.load)}.`)
    setText(parts.method, frame.method)
    setText(parts.words, frame.words)
    setText(parts.facts, `${frame.facts} · ${about.facts}`)
    refine.hidden = !pick || frame.status === "converged" || !about.automatic || about.stale || about.aimed.includes(frame.load)
    reset.hidden = !pick || frame.status === "converged" || about.automatic
    setText(badge, frame.status)
    badge.className = `badge ${frame.status}`
    setText(sumsCaption, frame.series)
    setText(distanceCaption, frame.floor === null ? "Distance from the last estimate, which is not to be trusted here."
      : "Distance from the best estimate: each power of ten down is a digit gained.")
    element.dataset.load = frame.load
    element.classList.toggle("plain", frame.accelerated === "")
    element.classList.toggle("seriesless", frame.facts === "no series")
    if (same) return
    const [partial, accelerated] = [unpack(frame.partial), unpack(frame.accelerated)]
    paintSums(figures[0], frame, partial, accelerated)
    paintConvergence(figures[1], frame, partial, accelerated)
    if (curve) paintMark(figures[2], curve, frame, overlays)
  }

  function paintKeys() {
    methodKeys.replaceChildren(...(curve?.methods ?? []).map(({label, colour}) =>
      h("span.key", {}, h("i.line", {style: `background: ${colour}; height: 4.5px`}), label)))
    curveKeys.replaceChildren(...[
      curve?.limit != null && key("limit", curve.estimated ? "estimated limit" : "stability limit"),
      curve?.values.includes(null) && key("doubt", "unreliable"),
      ...overlays.map((o) => h("span.key", {}, h(`i.point.${o.marker}`, {style: `color: ${o.colour}`}), o.label)),
    ].filter(Boolean))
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
      curve = next
      paintCurve(figures[2], curve)
      paintKeys()
      if (frame) paintMark(figures[2], curve, frame, overlays)
    },
    overlays(next) {
      overlays = next
      paintOverlays(figures[2], overlays)
      paintKeys()
      if (frame && curve) paintMark(figures[2], curve, frame, overlays)
    },
  }
}
