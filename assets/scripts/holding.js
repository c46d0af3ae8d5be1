// Repairs two faults in how the browser applies the server's changes. docs/background/code.md names their tests.
const LONGEST_BUILD = 10000  // milliseconds; a view that takes longer to build no longer holds up the changes

// A Material widget writes the value that it has drawn back to its model, a moment after drawing it. If the server's
// next change arrives in between, the older value replaces it, and goes to the server as if the user had chosen it.
// So React is made to finish drawing each change at once.
function drawnAtOnce(root, apply) {
  let flushSync = (change) => change()
  if (root.model.bundle === "url") importShim(root.model.esm).then((bundle) => { flushSync = bundle.default.react_dom.flushSync })
  return (...patch) => flushSync(() => apply(...patch))
}

// A Bokeh view starts to listen for changes only when it and all its siblings are built, which takes a second or more
// for a tab. A plot that the server fills in meanwhile would stay blank. So the server's changes wait, in order.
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
  // Bokeh's layouts and React's both have this method, and the root inherits from both.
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
