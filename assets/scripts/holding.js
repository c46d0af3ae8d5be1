// A Bokeh view hears of changes only once it and all its siblings are built, which for a tab takes a second or more.
// A plot that the server filled in meanwhile would stay blank or out of date. So the server's changes wait, in order.
const LONGEST_BUILD = 10000  // milliseconds, after which a view that hangs holds nothing up

// A Material widget writes what it has drawn back to its model, a moment later. If the server's next change came in
// between, the older value would replace it, and reach the server as the user's. So React finishes each change at once.
function drawnAtOnce(root, apply) {
  let flushSync = (change) => change()
  if (root.model.bundle === "url") importShim(root.model.esm).then((bundle) => { flushSync = bundle.default.react_dom.flushSync })
  return (...patch) => flushSync(() => apply(...patch))
}

function holdChangesWhileBuilding(root) {
  const doc = root.model.document
  const apply = drawnAtOnce(root, doc.apply_json_patch.bind(doc))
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
