// Explore on the stand-alone page: every frame is in the file.
const data = JSON.parse(document.getElementById("data").textContent)
const explore = await createExplore(document.querySelector("main"), data.figures, null)
const dark = matchMedia("(prefers-color-scheme: dark)")
const restyle = () => explore.colours(data.colours[dark.matches ? "dark" : "light"])
dark.addEventListener("change", restyle)
restyle()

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
