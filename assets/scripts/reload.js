// Whether a reload would reach the server. One that did not would leave the browser's error page, which never retries.
async function serverAnswers() {
  try {
    const answer = await fetch("static/js/bokeh.min.js", {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(8000)})
    return answer.ok
  } catch {
    return false
  }
}
