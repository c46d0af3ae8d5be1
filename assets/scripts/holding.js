// A Bokeh view hears of changes only once it and all its siblings are built, which for a tab takes a second or more.
// A plot that the server filled in meanwhile would stay blank or out of date. So the server's changes wait, in order.
const LONGEST_BUILD = 10000  // milliseconds, after which a view that hangs holds nothing up

function holdChangesWhileBuilding(root) {
  const doc = root.model.document
  const apply = doc.apply_json_patch.bind(doc)
  const waiting = []
  let building = 0

  function applyNext() {
    if (building > 0 || waiting.length === 0) return
    if (waiting.length > 1) setTimeout(applyNext)
    apply(...waiting.shift())
  }

  doc.apply_json_patch = (...patch) => {
    waiting.push(patch)
    applyNext()
  }
  // The root is a React component, and so its classes include both kinds of layout.
  for (let kind = Object.getPrototypeOf(root); kind; kind = Object.getPrototypeOf(kind)) {
    if (!Object.hasOwn(kind, "build_child_views")) continue
    const build = kind.build_child_views
    kind.build_child_views = function () {
      building++
      const built = build.call(this)
      Promise.race([Promise.allSettled([built]), new Promise((resolve) => setTimeout(resolve, LONGEST_BUILD))]).then(() => {
        building--
        setTimeout(applyNext)
      })
      return built
    }
  }
}
