// Draws a tree of [tag, attributes, children] sent by the server, and changes only what differs, so that
// the focus and scroll positions survive an update.
function create(node, send) {
  if (typeof node === "string") return document.createTextNode(node)
  const element = document.createElement(node[0])
  element.sent = {}
  // A double click counts once: its second click would remove the row that has moved up into the first one's place.
  if (node[0] === "button") element.addEventListener("click", (event) => event.detail < 2 && send({action: element.dataset.action}))
  update(element, node, send)
  return element
}

function update(element, [, attributes, children], send) {
  for (const name of Object.keys(element.sent)) if (!(name in attributes)) element.removeAttribute(name)
  for (const [name, text] of Object.entries(attributes)) if (element.sent[name] !== text) element.setAttribute(name, text)
  patch(element, children, send)
  // A lesson's next step starts at its top, and an answer scrolls into view.
  if (element.sent["data-place"] !== attributes["data-place"]) scrollToTop(element)
  if ("data-reveal" in attributes && !("data-reveal" in element.sent)) {
    requestAnimationFrame(() => element.scrollIntoView({block: "nearest", behavior: "smooth"}))
  }
  element.sent = attributes
}

// On a phone it is the whole tab that scrolls, not the text.
function scrollToTop(element) {
  for (let node = element; node; node = node.parentNode ?? node.host) node.scrollTop &&= 0
}

function patch(parent, nodes, send) {
  nodes.forEach((node, i) => {
    const old = parent.childNodes[i]
    if (!old) parent.append(create(node, send))
    else if (typeof node === "string" && old.nodeType === Node.TEXT_NODE) old.data === node || (old.data = node)
    else if (typeof node !== "string" && old.localName === node[0]) update(old, node, send)
    else old.replaceWith(create(node, send))
  })
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove()
}

export function render({model}) {
  const root = h("div.sheet-root")
  follow(model, "tree", (nodes) => patch(root, nodes ?? [], (message) => model.send_msg(message)))
  return root
}
