// Builds an element. Strings among the children become text nodes, so users' text stays text.
function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".")
  const element = document.createElement(name || "div")
  element.classList.add(...classes)
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value)
    else if (key === "value" || key === "checked") element[key] = value
    else if (value === true) element.setAttribute(key, "")
    else if (value !== false && value != null) element.setAttribute(key, value)
  }
  element.append(...children.flat(2).filter((child) => child != null && child !== false))
  return element
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text
}

// Calls back with a parameter's JSON content, now and whenever it changes.
function follow(model, name, callback) {
  const read = () => callback(JSON.parse(model[name]))
  model.on(name, read)
  read()
}

// The parts of the page talk to each other without the server through events on the document.
function announce(name, detail) {
  document.dispatchEvent(new CustomEvent(`psa:${name}`, {detail}))
  return detail
}

function listen(model, name, callback) {
  const handler = (event) => callback(event.detail)
  document.addEventListener(`psa:${name}`, handler)
  model.on("remove", () => document.removeEventListener(`psa:${name}`, handler))
}

// Sends a message that changes the view. connection.js keeps it until the server has seen it.
function change(model, part, message) {
  if (!announce("change", {part, message, held: false}).held) model.send_msg(message)
}

// Keeps `read()` over the reload that follows a lost connection, and returns what was kept before the last.
function keep(model, name, read) {
  listen(model, "saving", ({kept}) => { kept[name] = read() })
  return history.state?.kept?.[name]
}

function nearest(values, value) {
  return values.reduce((best, v, i) => (Math.abs(v - value) < Math.abs(values[best] - value) ? i : best), 0)
}

function short(value, digits = 6) {
  return String(Number(value.toPrecision(digits)))
}
