// Reads what the open tab shows. screen.py calls these.
(() => {
  function* elements(root) {
    for (const element of root.querySelectorAll("*")) {
      yield element
      if (element.shadowRoot) yield* elements(element.shadowRoot)
    }
  }
  const results = [...elements(document)].find((element) => element.classList.contains("results"))
  const shown = () => [...elements(results.shadowRoot)].filter((element) => element.checkVisibility())
  const scrolls = (element, overflow) => /auto|scroll/.test(getComputedStyle(element)[overflow])

  const COORDINATES = {Line: ["x", "y"], Scatter: ["x", "y"], VBar: ["x", "top"], MultiLine: ["xs", "ys"]}

  // The points inside the plot, as fractions of its width and height.
  function points({model, frame}) {
    const {left, top, width, height} = frame.bbox
    return model.renderers
      .filter(({glyph, visible}) => visible && glyph.type in COORDINATES)
      .filter(({glyph}) => glyph.line_alpha.value !== 0 || glyph.fill_alpha?.value !== 0)  // a colour bar's carrier
      .flatMap(({glyph, data_source: {data}}) => {
        const [xs, ys] = COORDINATES[glyph.type]
          .map((name) => [...data[glyph[name].field]].flatMap((each) => each.length ? [...each] : each))
        return xs.map((x, i) => [(frame.x_scale.compute(x) - left) / width, (frame.y_scale.compute(ys[i]) - top) / height])
      })
      .filter((point) => point.every((at) => at >= 0 && at <= 1))
  }

  // The titles of the axes and of the colour bar, and the legend's labels.
  function words(model) {
    const panels = [...model.above, ...model.right].filter((panel) => panel.visible)
    return [
      ...[...model.left, ...model.below].map((axis) => axis.axis_label),
      ...panels.map((panel) => panel.title),
      ...panels.flatMap((panel) => panel.items ?? []).filter((item) => item.visible).map((item) => item.label.value),
    ].filter(Boolean)
  }

  function plot(view) {
    const card = view.el.closest(".card")  // only Explore has these, and its legends are its own
    return {
      name: view.model.name,
      height: view.frame.bbox.height,
      points: points(view),
      notes: view.model.renderers.filter(({glyph}) => ["VBar", "Quad"].includes(glyph.type))
        .flatMap((each) => [...each.data_source.data.notes]),
      ticks: view.axis_views.find((axis) => axis.dimension === 0).tick_coords.major[0],
      words: card ? [...card.querySelectorAll(".key")].map((key) => key.textContent) : words(view.model),
    }
  }

  // Without the remarks in small print. In a paper's table, the small print is the computed figure.
  function numberIn(cell) {
    const copy = cell.cloneNode(true)
    for (const small of copy.querySelectorAll("small")) cell.closest(".paper") ? small.before(" ") : small.remove()
    return copy.textContent
  }

  // Whether it reaches out of its card or off the screen, or must be scrolled sideways. A matrix of numbers may be.
  function spills(element) {
    if (element.closest(".tight, .paper") || element.matches(":has(> .tight, > .paper)")) return false
    if (scrolls(element, "overflowX") && element.scrollWidth > element.clientWidth + 1) return true
    if (!element.matches("td, p, h2, button, [role=combobox], canvas, .product, .sentence, .bk-item, .key span")) return false
    let card = element
    let inScroller = false
    do {
      card = card.parentElement ?? card.getRootNode().host
      inScroller ||= scrolls(card, "overflowY")
    } while (card !== results && getComputedStyle(card).borderTopLeftRadius !== "10px")
    const [own, room] = [element, card].map((each) => each.getBoundingClientRect())
    return own.right > Math.min(room.right, innerWidth) + 1 || (!inScroller && own.bottom > room.bottom + 1)
  }

  return {
    plots: () => [...Bokeh.index.all_views()].filter((view) => view.axis_views && view.el.checkVisibility()).map(plot),
    cells: () => shown().filter((element) => element.matches("td.number, .equation .value, .figure")).map(numberIn),
    spills: () => [results, ...shown()].filter(spills)
      .map((element) => `${element.localName}.${element.className}: ${element.textContent.slice(0, 60)}`),
    scrolled: () => results.scrollTop,
    hiddenHeight: () => results.scrollHeight - results.clientHeight,
  }
})()
