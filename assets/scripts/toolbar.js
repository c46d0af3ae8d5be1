// The bar on top: the tabs, the menus for sharing and exporting, and the page's messages.
function save(name, type, base64) {
  const blob = new Blob([Uint8Array.from(atob(base64), (c) => c.charCodeAt(0))], {type})
  const link = h("a", {href: URL.createObjectURL(blob), download: name})
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60000)
}

function whenPlaced(element, callback) {
  if (element.isConnected) callback()
  else requestAnimationFrame(() => whenPlaced(element, callback))
}

function createTabs(model) {
  const element = h("div.tabs", {role: "tablist", "aria-label": "Views", onkeydown: (event) => {
    const tabs = [...element.children]
    const at = tabs.indexOf(event.target)
    const to = {ArrowRight: at + 1, ArrowLeft: at - 1, Home: 0, End: -1}[event.key]
    if (to === undefined) return
    event.preventDefault()
    tabs.at(to % tabs.length).focus()
  }})
  const select = (key) => {
    for (const tab of element.children) {
      tab.setAttribute("aria-selected", tab.dataset.key === key)
      tab.tabIndex = tab.dataset.key === key ? 0 : -1
    }
  }
  follow(model, "tabs", (data) => {
    if (!data) return
    if (element.dataset.entries !== JSON.stringify(data.entries)) {
      element.dataset.entries = JSON.stringify(data.entries)
      element.replaceChildren(...data.entries.map(([key, text, title]) => h("button", {role: "tab", "data-key": key, title,
        onclick: () => { select(key); change(model, "toolbar", {tab: key}) }}, text)))
    }
    select(data.active)
  })
  return element
}

function createDialog(title, ...body) {
  const dialog = h("dialog", {"aria-label": title, onmousedown: (event) => event.target === dialog && dialog.close()},
    h("div.sheet", {}, h("header", {}, h("h2", {}, title),
      h("button.link", {onclick: () => dialog.close()}, "Close")), body))
  return dialog
}

function createShare(model) {
  const address = h("input.code", {type: "text", readonly: true, "aria-label": "Link to this view", onfocus: () => address.select()})
  const copy = h("button.primary", {onclick: async () => {
    address.select()
    // The clipboard API is missing on plain http, which is how a class reaches a lecturer's machine.
    await (navigator.clipboard?.writeText(address.value) ?? Promise.reject()).catch(() => document.execCommand("copy"))
    setText(copy, "Copied")
    setTimeout(() => setText(copy, "Copy"), 1500)
  }}, "Copy")
  let timer = null
  follow(model, "link", (link) => {
    if (!link) return
    address.value = `${location.origin}${location.pathname}${link.address}`
    // The address bar follows the view, so that a reload loses nothing. Safari limits how often it may.
    clearTimeout(timer)
    if (link.changed) timer = setTimeout(() => history.replaceState(history.state, "", link.address), 350)
  })
  return createDialog("Share this view",
    h("p.caption", {}, "The link holds the model itself, with the measure, the sliders and the tab."),
    h("div.line", {}, address, copy))
}

function createModelFile(model) {
  const text = h("textarea", {rows: 16, spellcheck: "false", "aria-label": "The model file"})
  const message = h("div.note.problem", {role: "alert", hidden: true})
  const complain = (sentence) => { setText(message, sentence); message.hidden = !sentence }
  const picker = h("input", {type: "file", accept: ".toml,.txt", hidden: true, onchange: () => {
    const [file] = picker.files
    if (!file) return
    // One byte over the limit is enough for the server to refuse the file in its own words.
    const reader = new FileReader()
    reader.onload = () => change(model, "toolbar", {upload: reader.result.split(",")[1] ?? ""})
    reader.onerror = () => complain("The browser could not read that file.")
    reader.readAsDataURL(file.slice(0, model.file_bytes + 1, "text/plain"))
    picker.value = ""
  }})
  const dialog = createDialog("Model file",
    h("p.caption", {}, "The model as TOML. Edit it here, or open a file of your own."), text, message, picker,
    h("div.line", {},
      h("button", {onclick: () => picker.click()}, "Open a file…"),
      h("button", {onclick: () => model.send_msg({download: "model"})}, "Download"),
      h("span.gap"),
      h("button.primary", {onclick: () => change(model, "toolbar", {text: text.value.slice(0, model.file_bytes + 1)})}, "Solve")))
  model.on("msg:custom", (reply) => {
    if ("source" in reply) { text.value = reply.source; complain("") }
    if ("refused" in reply) complain(reply.refused)
    if (reply.opened) { complain(""); dialog.close() }
  })
  const typed = keep(model, "file", () => (dialog.open ? text.value : null))
  if (typed) {
    text.value = typed
    whenPlaced(dialog, () => dialog.showModal())
  }
  return dialog
}

function createExport(model) {
  const list = h("div.exports")
  const dialog = createDialog("Export", list)
  model.on("msg:custom", (reply) => {
    if (reply.file) save(...reply.file)
    if (reply.exports) {
      list.replaceChildren(...reply.exports.map(([title, caption, formats]) => h("div.line", {},
        h("div.gap", {}, h("b", {}, title), h("p.caption", {}, caption)),
        formats.map(([key, text]) => h("button", {"aria-label": `${title} as ${text}`,
          onclick: () => model.send_msg({download: key})}, text)))))
    }
    if (reply.failed) dialog.close()
  })
  return dialog
}

function createStatus(model) {
  const bar = h("progress", {max: 1, "aria-label": "Progress of the solve"})
  const doing = h("span.doing")
  const working = h("div.toast.working", {hidden: true, role: "status"}, bar, doing,
    h("button", {onclick: () => model.send_msg({cancel: true})}, "Cancel"))
  const sentence = h("span")
  const again = h("button", {onclick: () => model.send_msg({retry: true})}, "Solve again")
  const stale = h("div.toast.warn.stale", {hidden: true, role: "status"}, sentence, again)
  const words = h("span")
  const notice = h("div.toast.warn.notice", {hidden: true, role: "alert"}, words,
    h("button", {onclick: () => model.send_msg({dismiss: true})}, "Dismiss"))
  follow(model, "status", (status) => {
    if (!status) return
    working.hidden = !status.progress
    if (status.progress) {
      bar.value = status.progress[0]
      setText(doing, status.progress[1])
    }
    stale.hidden = !status.stale
    setText(sentence, status.stale)
    again.hidden = !status.cancelled
    notice.hidden = !status.notice
    setText(words, status.notice)
  })
  // As a popover it lies above the sidebar too, which on a phone covers the page.
  const toasts = h("div.toasts", {popover: "manual"}, notice, stale, working, createConnection(model))
  whenPlaced(toasts, () => toasts.showPopover?.())
  return toasts
}

// A long link holds its model after the #, which a browser does not send.
function readLongLink(model) {
  const long = () => new URLSearchParams(location.search).has("long")
  if (long()) model.send_msg({fragment: location.hash.slice(1)})
  addEventListener("hashchange", () => long() && location.reload())
}

export function render({model}) {
  readLongLink(model)
  const dialogs = {"Model file": createModelFile(model), Export: createExport(model), Share: createShare(model)}
  const buttons = Object.entries(dialogs).map(([name, dialog]) => h("button.action", {onclick: () => {
    model.send_msg({opening: name})
    dialog.showModal()
  }}, name))
  return h("div.toolbar", {}, h("h1", {}, "PSA Explorer"), createTabs(model), h("div.actions", {}, buttons),
    Object.values(dialogs), createStatus(model))
}
