"""The served app in Chromium, with every outside request refused."""

import re
import tomllib
from pathlib import Path

import psutil
import pytest

import psa_explorer.app
from tests.app.helpers import Server, choose, drag, enter, link_to, slider

expect = pytest.importorskip("playwright.sync_api").expect

pytestmark = pytest.mark.browser

MM1 = {"family": "birth_death", "arrival": ["1"], "departure": ["1"], "load": 0.5, "stability_limit": 1}
HOSTILE = (
    '<img src=x onerror="window.ran=1"></script></title><script>window.ran=1</script>'
    " $$x$$ {{7*7}} @y :material/home:"
)


def shows(page, value):
    """Waits until the answer is this value to a millionth, and the headline is right to its last digit."""
    headline = page.locator(".equation .value").evaluate(
        """async (element, value) => {
            for (let tries = 0; !(Math.abs(element.dataset.all - value) <= 1e-6 * Math.abs(value)); tries++) {
                if (tries > 3000) throw new Error(`${element.textContent} is shown, not ${value}`)
                await new Promise((resolve) => setTimeout(resolve, 20))
            }
            return element.textContent
        }""",
        value,
    )
    assert float(headline) == pytest.approx(value, abs=10.0 ** -len(headline.partition(".")[2]))


def number(page, label):
    return float(page.get_by_label(f"{label}, as a number").input_value())


LAYERS = """(plot, kind) => Bokeh.documents.flatMap((d) => [...d.all_models]).find((m) => m.name == plot)
    .renderers.find((renderer) => renderer.name == kind).data_source.data"""


def marked_loads(page):
    return page.evaluate(
        f"""() => {{
            const {{x, label}} = ({LAYERS})("Load curve", "Markers")
            return x.filter((_, i) => label[i] == "this load")
        }}"""
    )


def download(page, label, title=None):
    within = page.locator(".export").filter(has_text=title) if title else page
    with page.expect_download() as arrival:
        within.get_by_role("button", name=label, exact=True).click()
    return Path(arrival.value.path())


def test_the_first_screen_is_solved_and_fits(page):
    expect(page.locator(".equation .value")).to_have_text("3.27159")  # the six digits asked for
    page.get_by_role("button", name="All digits").click()
    expect(page.locator(".equation")).to_contain_text("E[N1] = 3.271594")  # Blanc 1990, table 1
    assert page.locator(".rows td").evaluate_all(
        "cells => cells.every((c) => c.scrollWidth <= c.clientWidth)"
    )
    expect(page.locator(".answer .badge").first).to_have_text("converged")
    assert page.locator(".plot").count() == 3
    for part in [
        *page.locator(".card").all(),
        page.get_by_role("combobox", name="Digits"),
        page.get_by_text("More:"),
    ]:
        box = part.bounding_box()
        assert box["y"] + box["height"] <= 768 and box["x"] + box["width"] <= 1366
    assert page.locator(".model").evaluate("e => e.scrollHeight <= e.clientHeight")

    page.set_viewport_size({"width": 768, "height": 1024})
    for part in [*page.locator(".card").all(), page.get_by_role("button", name="Share")]:
        part.evaluate("() => new Promise((resolve) => setTimeout(resolve, 50))")
        box = part.bounding_box()
        assert box["x"] + box["width"] <= 768


def test_each_slider_gives_the_numbers_of_mm1(open_app):
    page = open_app(link_to(MM1, G=0, order=0, terms=12, pole=False, load=0.3))
    expect(page.get_by_label("Terms, as a number")).to_have_value("12")

    def partial_sum():
        """E[N] = ρ / (1 − ρ) is θ / (1 − θ) / (1 + G) in θ = (1 + G) ρ / (1 + G ρ)."""
        load, G, terms = (number(page, label) for label in ("Load", "G", "Terms"))
        theta = (1 + G) * load / (1 + G * load)
        return sum(theta**k for k in range(1, int(terms) + 1)) / (1 + G)

    def plots_partial_sum():
        wanted = partial_sum()
        page.wait_for_function(
            f"""(wanted) => Math.abs(({LAYERS})("Partial sums", "Line").y[0].at(-1) - wanted) < 1e-6""",
            arg=wanted,
        )
        headline = page.locator(".equation .value").inner_text()
        assert float(headline) == pytest.approx(wanted, abs=10.0 ** -len(headline.partition(".")[2]))

    for label, fraction in [("Load", 0.45), ("G", 0.1), ("Terms", 0.3)]:
        before, thumb = number(page, label), page.locator("#load") if label == "Load" else slider(page, label)
        drag(page, thumb, fraction)
        if label != "Load":
            expect(page.get_by_label(f"{label}, as a number")).to_have_value(
                f"{float(thumb.input_value()):g}"
            )
        assert number(page, label) != before
        plots_partial_sum()

    drag(page, slider(page, "Epsilon order"), 0.3)  # the epsilon algorithm sums a geometric series exactly
    load = number(page, "Load")
    shows(page, load / (1 - load))
    page.locator("#load").press("ArrowRight")
    shows(page, (load + 0.01) / (0.99 - load))
    assert marked_loads(page) == [pytest.approx(load + 0.01)]

    enter(page, "Load, as a number", "1.2")
    expect(page.locator(".view [role=alert]")).to_contain_text("Give a load below 1")
    assert number(page, "Load") == pytest.approx(load + 0.01)


def test_a_widget_keeps_the_later_of_two_quick_changes_from_the_server(page):
    """The second comes just as the first is drawn. The first must not go back as if the user had made it."""
    seen = slider(page, "G").evaluate(
        """async (thumb) => {
            const widget = Bokeh.documents.flatMap((d) => [...d.all_models]).find((m) => m.tags.includes("G"))
            const change = {kind: "ModelChanged", model: {id: widget.data.id}, attr: "value"}
            const send = (value) => widget.document.apply_json_patch({events: [{...change, new: value}]})
            const seen = []
            widget.data.properties.value.change.connect(() => seen.push(widget.data.value))
            await new Promise((drawn) => {
                new MutationObserver(drawn).observe(thumb, {attributeFilter: ["aria-valuenow"]})
                send(5)
            })
            send(6)
            await new Promise((resolve) => setTimeout(resolve, 500))
            return seen
        }"""
    )
    assert seen == [5, 6]


def test_a_bad_rate_is_explained_beside_it_and_the_last_result_stays(page):
    enter(page, "Arrival rate λ, queue 1", "0.95")
    expect(page.locator(".form [role=alert]")).to_contain_text("unstable")
    expect(page.get_by_label("Arrival rate λ, queue 1")).to_have_attribute("aria-invalid", "true")
    expect(page.get_by_text("Last good result, for")).to_be_visible()
    shows(page, 3.2715943)

    enter(page, "Service rate μ, queue 1", "2")  # with equal service rates, the total is M/M/1's
    page.get_by_role("button", name="E[L]", exact=True).click()
    shows(page, 0.635 / 0.365)
    expect(page.locator(".form [role=alert]")).to_have_count(0)

    page.get_by_label("Toggle theme").click()
    drag(page, page.locator("#load"), 0.5)
    load = number(page, "Load")
    page.wait_for_url(re.compile(f"load={load}&.*theme=dark"))
    page.reload()
    shows(page, load / (1 - load))
    in_force = page.get_by_label("Arrival rate λ, queue 1").input_value()
    assert float(in_force) == pytest.approx(0.95 * load / 0.635)
    expect(page.locator(".model")).to_have_css("color", "rgb(233, 237, 244)")


@pytest.mark.slow
def test_a_large_solve_shows_progress_and_can_be_cancelled_while_another_page_works(open_app, server):
    heavy = {"family": "polling", "arrival_rates": [0.1, 0.2, 0.3, 0.38], "service_rates": [1] * 4}
    other = open_app(
        link_to({**MM1, "departure": ["speed"], "parameters": {"speed": 1}, "stability_limit": 0.9})
    )
    page = open_app(
        link_to({**heavy, "bernoulli": [0] * 4, "solver": {"digits": 13, "max_seconds": 600}}, load=0.2)
    )
    choose(page, "Measure", "E[L]")
    shows(page, 0.25)  # a first result, which came while the page was still loading
    bar = page.get_by_role("progressbar", name="Progress of the solve")
    expect(bar).to_be_visible()
    assert bar.bounding_box()["y"] < 48  # in the bar on top, over no content
    expect(page.locator(".answer .badge").first).to_have_text("solving")

    enter(other, "Parameter speed, as a number", "2")
    shows(other, 0.25 / 0.75)
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("progressbar", name="Progress of the solve")).to_be_hidden()
    expect(page.locator(".answer .badge").first).to_have_text("unfinished")

    page.get_by_role("button", name="Solve again").click()
    expect(bar).to_be_visible()
    process = psutil.Process(server.process.pid)
    page.close()
    # Bokeh would keep the session, and its solve, for 15 s.
    assert any(process.cpu_percent(0.5) < 5 for _ in range(16))


def test_users_text_stays_text_in_the_app_and_in_the_page_that_stands_alone(open_app, tmp_path):
    page = open_app(link_to({**MM1, "name": HOSTILE, "description": HOSTILE}) + "&tab=<img src=x>")
    expect(page.locator(".description")).to_have_text(HOSTILE)
    expect(page.get_by_role("combobox", name="Example")).to_contain_text("material/home:")
    expect(page.locator(".notice")).to_contain_text("the tab ('<img src=x>'")
    page.get_by_role("button", name="Dismiss").click()
    choose(page, "Measure", "Another")
    expect(page.get_by_label("Another measure", exact=True)).to_be_focused()
    enter(page, "Another measure", f"E[{HOSTILE[:11]}]")
    expect(page.locator(".view [role=alert]")).to_contain_text("<img", ignore_case=True)

    page.get_by_role("button", name="Export").click()
    alone = download(page, "HTML", "Stand-alone page").rename(tmp_path / "alone.html")
    page.keyboard.press("Escape")
    enter(page, "New parameter", HOSTILE[:11])
    expect(page.locator(".form [role=alert]")).to_contain_text("<img")

    offline = open_app(url=alone.as_uri(), offline=True)
    expect(offline.locator("h1")).to_have_text(HOSTILE)
    shows(offline, 1)
    drag(offline, offline.locator("#load"), 0.8)
    load = float(offline.locator("output").inner_text())
    assert load > 0.7
    shows(offline, load / (1 - load))
    for each in (page, offline):
        assert each.evaluate("window.ran") is None
        assert each.locator("img").count() == 0


def test_a_file_goes_up_and_comes_down(page, tmp_path):
    def upload(data):
        (path := tmp_path / f"model-{len(data)}.toml").write_bytes(data)
        page.locator("input[type=file]").first.set_input_files(path)

    page.get_by_role("button", name="Model file").click()
    upload(b"#" * 3_000_000)
    expect(page.locator(".MuiDialog-root [role=alert]")).to_contain_text("larger than the limit")
    upload(b'family = "shortest_queue"\narival_rate = 1\nservice_rates = [4]')
    expect(page.locator(".MuiDialog-root [role=alert]")).to_contain_text("arrival_rate")
    upload('family = "shortest_queue"\r\narrival_rate = 1\r\nservice_rates = [4]'.encode("utf-16"))
    expect(page.get_by_label("Arrival rate λ", exact=True)).to_have_value("1")
    choose(page, "Measure", "E[L]")
    shows(page, 1 / 3)
    page.get_by_role("button", name="Model file").click()
    assert tomllib.loads(download(page, "Download").read_text())["service_rates"] == [4]

    text = page.get_by_label("The model file")
    expect(text).to_have_value(re.compile("arrival_rate = 1"))
    text.fill(text.input_value().replace("arrival_rate = 1", "arrival_rate = 3"))
    page.get_by_role("button", name="Solve", exact=True).click()
    shows(page, 3)


@pytest.mark.slow
def test_plain_panel_serve_works_and_the_load_slider_outlives_it(open_app):
    main = str(Path(psa_explorer.app.__file__).with_name("main.py"))
    origin = ("--allow-websocket-origin", "127.0.0.1:{port}")
    with Server(
        "-m", "panel", "serve", main, "--address", "127.0.0.1", "--port", "{port}", *origin
    ) as server:
        page = open_app(url=f"{server.url}main?{link_to(MM1)}")
        shows(page, 1)
        page.locator("#load").focus()
        page.locator(".explore[data-grid]").wait_for()
        assert "Traceback" not in server.log()
    page.locator("#load").press("End")
    shows(page, 99)
