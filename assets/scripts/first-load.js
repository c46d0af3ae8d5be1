// Runs before Bokeh has connected, when no other script of ours has arrived. A load that breaks off is tried again.
let retrying = false

async function retry() {
  if (retrying || window.psaConnected) return
  retrying = true
  // Ever more slowly, since a proxy that passes no websockets will never do so.
  const tries = history.state?.tries ?? 0
  do await new Promise((resolve) => setTimeout(resolve, 1000 * Math.min(2 ** tries, 60)))
  while (!(await serverAnswers()))
  history.replaceState({...history.state, tries: tries + 1}, "")
  location.reload()
}

// Bokeh tells only the console that it could not connect.
window.WebSocket = class extends WebSocket {
  constructor(...parts) {
    super(...parts)
    this.addEventListener("close", retry)
  }
}
addEventListener("load", () => window.Bokeh?.Panel || retry())
