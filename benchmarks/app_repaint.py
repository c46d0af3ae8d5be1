"""From a key press on each slider to the painted plots, in Chromium against a server on loopback.

python -m benchmarks.app_repaint [--presses 40]
"""

import argparse
import statistics

from tests.app.helpers import Server, launch_chromium, new_page, open_at

# Resolves when the named plots have new data, Bokeh has painted them, and the browser's frame is out.
ARM = """(names) => {
    const sources = Bokeh.documents.flatMap((d) => [...d.all_models]).filter((m) => names.includes(m.name))
        .map((figure) => figure.renderers.find((renderer) => renderer.name == "Line"))
    const painted = (renderer) => new Promise((resolve) => {
        const plot = Bokeh.index.find_one(renderer).plot_view
        const done = () => { plot.repainted.disconnect(done); resolve() }
        const changed = () => {
            renderer.data_source.properties.data.change.disconnect(changed)
            plot.repainted.connect(done)
        }
        renderer.data_source.properties.data.change.connect(changed)
    })
    const pressed = new Promise((resolve) => addEventListener("keydown", resolve, {once: true}))
    window.repaint = Promise.all([pressed, ...sources.map(painted)])
        .then(([key]) => new Promise((resolve) => setTimeout(resolve, 0, key.timeStamp)))
        .then((start) => performance.now() - start)
}"""

CASES = (
    ("load: all three plots", "#load", ["Partial sums", "Load curve"]),
    ("G: all three plots", "input[aria-label=G]", ["Partial sums", "Load curve"]),
    ("epsilon order: the load curve", "input[aria-label='Epsilon order']", ["Load curve"]),
    ("terms: all three plots", "input[aria-label=Terms]", ["Partial sums", "Load curve"]),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presses", type=int, default=40)
    presses = parser.parse_args().presses
    with Server() as server, launch_chromium() as browser:
        page = new_page(browser)
        print(f"{'slider':34}{'median':>9}{'95%':>9}")
        for title, slider, plots in CASES:
            open_at(page, server.url)
            page.locator("#load").focus()
            page.locator(".explore[data-grid]").wait_for()
            page.locator(slider).focus()
            times = []
            for press in range(presses):
                page.wait_for_timeout(100)
                page.evaluate(ARM, plots)
                page.keyboard.press("ArrowLeft" if press % 20 < 10 else "ArrowRight")
                times.append(page.evaluate("window.repaint"))
            high = statistics.quantiles(times, n=20, method="inclusive")[-1]
            print(f"{title:34}{statistics.median(times):6.0f} ms{high:6.0f} ms", flush=True)
        assert not page.faults, page.faults


if __name__ == "__main__":
    main()
