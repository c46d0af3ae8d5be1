// Explore on the stand-alone page: every frame is in the file.
const data = JSON.parse(document.getElementById("data").textContent)
const holders = data.figures.map(() => h("div"))
const main = document.querySelector("main")
main.append(...holders)
const views = await Promise.all(data.figures.map((item, i) => Bokeh.embed.embed_item(item, holders[i])))
const figures = views.map((manager) => manager.roots[0].model)
const explore = createExplore(figures, holders, null)
main.append(explore.element)

function restyle() {
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--psa-${name}`)
  for (const figure of figures) {
    figure.setv({background_fill_color: colour("card"), border_fill_color: colour("card")})
    for (const axis of [...figure.left, ...figure.below]) {
      axis.setv({axis_line_color: null, major_tick_line_color: null, minor_tick_line_color: null,
        major_label_text_color: colour("muted"), major_label_text_font_size: "13px",
        axis_label_text_color: colour("text"), axis_label_text_font_style: "normal"})
    }
    for (const grid of figure.center) grid.grid_line_color = colour("line")
  }
}
restyle()
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", restyle)

const slider = document.getElementById("load")
function show(index) {
  const load = data.grid.loads[index]
  slider.value = index
  slider.setAttribute("aria-valuetext", short(load))
  setText(document.querySelector("output"), short(load))
  explore.frame(data.grid.frames[index])
  explore.others(load, data.others.texts[index])
}
slider.addEventListener("input", () => show(Number(slider.value)))
document.addEventListener("psa:pick", (event) => show(nearest(data.grid.loads, event.detail.load)))
explore.about(data.about)
explore.curve(data.curve)
explore.overlays(data.overlays)
show(data.start)
