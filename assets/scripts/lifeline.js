// The title with the progress of a solve, the address bar, and a phone's first screen.
function createTitle(model) {
  const title = h("h1", {}, "PSA Explorer")
  const bar = h("progress", {max: 1, "aria-label": "Progress of the solve"})
  const doing = h("span.doing")
  const working = h("div.working", {hidden: true}, doing, bar)
  follow(model, "progress", (progress) => {
    working.hidden = !progress
    if (!progress) return
    bar.value = progress[0]
    setText(doing, progress[1])
    doing.title = progress[1]
  })
  return h("div.title", {}, title, working)
}

// The address bar follows the view, and the browser's history keeps what an address leaves out, such as an invalid
// form. So a reload loses nothing. Safari limits how often this may be done, which only a dragged slider comes near.
function followLink(model) {
  let timer = null
  let kept = "[]"
  follow(model, "link", (link) => {
    clearTimeout(timer)
    if (!link) return
    const unsolved = JSON.stringify(link.unsolved)
    if (unsolved !== kept) history.replaceState({changes: link.unsolved}, "", link.address)
    else if (link.address) timer = setTimeout(() => history.replaceState(history.state, "", link.address), 350)
    kept = unsolved
  })
}

// A long link holds its model after the #, which a browser does not send.
function readLongLink(model) {
  const long = () => new URLSearchParams(location.search).has("long")
  if (long()) model.send_msg({fragment: location.hash.slice(1)})
  addEventListener("hashchange", () => long() && location.reload())
}

// A Material menu opens only on a click, so the keys that should open it are made into one.
function openMenusByKey() {
  addEventListener("keydown", (event) => {
    const [target] = event.composedPath()
    if (["Enter", " ", "ArrowDown", "ArrowUp"].includes(event.key) && target.matches?.(".MuiSelect-select")) target.click()
  })
}

export function render({model, view}) {
  holdChangesWhileBuilding(view.root)
  readLongLink(model)
  openMenusByKey()
  // On a phone the sidebar would cover the answer. Only the browser knows its width.
  const sidebar = !matchMedia("(max-width: 700px)").matches
  if (!sidebar) view.root.model.data.sidebar_open = false
  model.send_msg({origin: location.origin + location.pathname, sidebar})
  // It reads what was kept before a reload, so it comes before anything new is kept.
  const connection = createConnection(model, view)
  followLink(model)
  return h("div", {}, createTitle(model), connection)
}
