// Explore on the served page. Frames come from the grid when it has them, else from the server.
export async function render({model, el}) {
  const explore = await createExplore(el, JSON.parse(model.figures), (pick) => announce("pick", pick))
  explore.element.classList.toggle("compact", model.compact)
  let now = null
  let grid = null
  let others = null
  let curveId = null
  let asked = null

  const visible = () => explore.element.checkVisibility?.() ?? explore.element.offsetParent !== null

  function fromGrid(load) {
    const index = now && grid?.id === now.id && others?.id === now.result ? grid.loads.indexOf(load) : -1
    if (index < 0) return null
    explore.frame(grid.frames[index])
    explore.others(load, others.texts[index])
    return grid.frames[index]
  }

  function paint() {
    if (!now) return
    explore.about(now.about)
    explore.element.classList.toggle("waiting", curveId !== now.id)
    explore.element.toggleAttribute("data-grid", grid?.id === now.id && others?.id === now.result)
    // The slider may have moved on while this frame was on its way.
    if (window.psaLoad != null && fromGrid(window.psaLoad)) return
    explore.frame(now.frame)
    explore.others(now.frame.load, now.others)
  }

  // A grid is only worth sending to someone who reaches for the load slider.
  function askForGrid() {
    if (now && visible() && grid?.id !== now.id && asked !== now.id) model.send_msg({grid: (asked = now.id)})
  }

  model.on("remove", explore.remove)
  follow(model, "colours", (colours) => colours && explore.colours(colours))
  follow(model, "grid", (data) => { grid = data; asked = null })
  follow(model, "others", (data) => { others = data })
  follow(model, "curve", (data) => {
    if (!data) return
    curveId = data.id
    explore.curve(data)
    explore.element.classList.toggle("waiting", curveId !== now?.id)
  })
  follow(model, "overlays", (data) => data && explore.overlays(data))
  follow(model, "now", (data) => {
    if (data?.id !== now?.id) asked = null
    now = data
    paint()
  })
  model.on(["grid", "others"], paint)
  listen(model, "reach", askForGrid)
  // A percentile's frame comes later than the sidebar's answer, and the old one must not flash back meanwhile.
  listen(model, "settled", ({load}) => now?.frame.load === load && Number(explore.element.dataset.load) !== load && paint())
  listen(model, "load", (move) => {
    const frame = visible() && fromGrid(move.load)
    // Beside a lesson the server must follow the slider too, for the lesson's own figures.
    if (frame) move.drawn = !model.compact
    else askForGrid()
  })
}
