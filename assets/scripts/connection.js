// Notices that the server is gone, keeps what the user does meanwhile, and brings the page back.
// The server's half is app/connection.py. Time is counted in ticks, which stand still while a phone sleeps.
const TICK = 1000
const PING_AFTER = 10
const WARN_AFTER = 5
const GIVE_UP_AFTER = 12

function createConnection(model, view) {
  const words = h("span")
  const element = h("div.connection", {hidden: true, role: "alert"}, words)
  // The page as the server last described it, and the changes that this does not cover yet.
  let standing = null
  let changes = history.state?.changes ?? []
  // Changes from before a reload wait until the server is ready for them, and new ones queue behind.
  let resuming = changes.length > 0
  let ping = null
  let pings = 0
  let quiet = 0
  let closed = false
  let probing = false
  let sinceKey = Infinity
  let shown = ""

  const lost = () => closed || ping?.age >= WARN_AFTER

  function show() {
    const text = lost()
      ? "No connection to the server, so these results may be out of date. Trying again; your changes are kept."
      : resuming ? "Restoring your changes…" : ""
    if (text === shown) return
    shown = text
    setText(words, text)
    element.hidden = !text
    const looks = {"--psa-results-filter": "grayscale(1) opacity(0.45)", "--psa-verdicts": "hidden"}
    for (const [name, value] of Object.entries(looks)) document.documentElement.style.setProperty(name, text ? value : "")
    // A tab's controls act on what the server holds, so they cannot be kept for later as the sidebar's are.
    const results = view.root.child_views.find((child) => child.model.css_classes.includes("results"))
    for (const part of results?.child_views ?? []) part.el.inert = Boolean(text) && part.model.class_name !== "Dialog"
  }

  function sendPing() {
    if (ping || closed) return
    ping = {serial: ++pings, age: 0, covers: resuming ? 0 : changes.length}
    quiet = 0
    model.send_msg({ping: ping.serial})
  }

  function answered(reply) {
    if (reply.pong !== ping?.serial) return
    // Before the first result there is no link, and only the address and the changes describe the page.
    if (reply.standing?.link) standing = reply.standing
    if (standing) changes = changes.slice(ping.covers)
    ping = null
    if (resuming && reply.ready) {
      resuming = false
      model.send_msg({replay: changes})
      sendPing()
    } else if (!resuming) {
      // All that a reload needs is then what the address leaves out, and the text of an open model file.
      const file = standing?.changes.filter(([part]) => part === "toolbar") ?? []
      history.replaceState({changes: [...(JSON.parse(model.link)?.unsolved ?? []), ...file]}, "")
    }
    show()
  }

  // Into the browser's history, which outlasts a reload, the user's own included.
  function save() {
    const address = new URL(standing?.link ?? location.href, location.href)
    // The theme is switched in the browser, so the server may not have heard.
    if (getComputedStyle(element).colorScheme === "dark") address.searchParams.set("theme", "dark")
    else address.searchParams.delete("theme")
    const {kept, unsent} = announce("saving", {kept: {}, unsent: []})
    history.replaceState({changes: [...(standing?.changes ?? []), ...changes, ...unsent], kept}, "", address)
  }

  async function comeBack() {
    probing = true
    if (await serverAnswers()) {
      // A server that was only busy now answers the ping too. The delay also spreads out a class's return.
      await new Promise((resolve) => setTimeout(resolve, (closed ? 0 : 2000) + 1000 * Math.random()))
      if (lost() && sinceKey >= 2) {
        // What is typed counts only when its field is left.
        let field = document.activeElement
        while (field?.shadowRoot?.activeElement) field = field.shadowRoot.activeElement
        field?.blur()
        save()
        location.reload()
        await new Promise((resolve) => setTimeout(resolve, 60000))  // another reload would cut this one short
      }
    }
    probing = false
  }

  function tick() {
    quiet++
    sinceKey++
    if (ping) ping.age++
    else if (resuming || pings === 0 || (standing && changes.length > 0)) sendPing()
    else if (quiet >= PING_AFTER && !document.hidden) sendPing()
    show()
    if (lost()) save()
    if ((closed || ping?.age >= GIVE_UP_AFTER) && !probing && !document.hidden) comeBack()
  }

  listen(model, "change", (change) => {
    changes.push([change.part, change.message])
    change.held = resuming || closed
  })
  // A widget with a tag has its changes kept too. The sliders and the model file keep only their last.
  Bokeh.documents[0].on_change(({sync, model: data, attr, value}) => {
    if (!sync || !["value", "value_input", "active"].includes(attr)) return
    const [widget] = [...Bokeh.documents[0].all_models].find((each) => each.data === data)?.tags ?? []
    if (!widget || attr !== ({tab: "active", file: "value_input"}[widget] ?? "value")) return
    if (changes.length > (ping?.covers ?? 0) && changes.at(-1)[1].widget === widget) changes.pop()
    changes.push([["tab", "file"].includes(widget) ? "toolbar" : "sidebar", {widget, value}])
  })
  model.on("msg:custom", (reply) => "pong" in reply && answered(reply))
  Bokeh.documents[0].on_event("connection_lost", () => { closed = true; show() })
  // A connection that a sleeping phone has lost looks open until something is sent.
  for (const name of ["visibilitychange", "online", "offline"]) addEventListener(name, () => pings > 0 && sendPing())
  // The tabs' controls, the theme and results that arrive change the link too.
  addEventListener("click", () => { quiet = PING_AFTER }, true)
  model.on(["link", "progress"], () => { quiet = PING_AFTER })
  addEventListener("keydown", () => { sinceKey = 0; quiet = PING_AFTER }, true)
  window.psaConnected = true
  setInterval(tick, TICK)
  show()
  return element
}
