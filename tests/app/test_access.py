"""The app on a phone, from the keyboard alone, for a screen reader, and in Firefox."""

import os
import shutil
import socket
import subprocess

import pytest

from tests.app.helpers import PATIENCE, slider
from tests.app.tab_helpers import MM1, link
from tests.app.test_browser import shows

expect = pytest.importorskip("playwright.sync_api").expect

pytestmark = pytest.mark.browser

PHONE = {"width": 390, "height": 750, "is_mobile": True, "has_touch": True}
SERIOUS = """async () => (await axe.run({resultTypes: ["violations"], selectors: false, preload: false})).violations
    .filter(({impact}) => ["serious", "critical"].includes(impact))
    .flatMap(({id, nodes}) => nodes.map((node) => [id, node.html.slice(0, 150), node.failureSummary]))"""
FOCUSED = """() => {
    let element = document.activeElement
    while (element.shadowRoot?.activeElement) element = element.shadowRoot.activeElement
    return element.ariaLabel ?? element.labels?.[0]?.textContent ?? element.textContent
}"""


@pytest.mark.slow
def test_a_phone_shows_the_answer_a_plot_and_the_load_slider_and_does_a_lesson(open_app):
    page = open_app(link(MM1, "explore"), **PHONE)
    shows(page, 4)
    for part in (".equation", ".sums .plot", "#load"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
        page.locator(part).tap(trial=True)  # nothing lies over it
    page.locator("#load").tap()
    shows(page, (load := float(page.get_by_label("Load, as a number").input_value())) / (1 - load))
    assert 0.4 < load < 0.6

    page.get_by_label("Open drawer").tap()
    expect(page.locator(".MuiSlider-rail").first).to_have_css("height", "5px")
    page.get_by_label("Close drawer").tap()
    page.get_by_role("tab", name="Learn").tap()
    page.get_by_role("button", name="The epsilon algorithm").first.tap()
    steps = int(page.get_by_text("Step 1 of").inner_text().split()[-1])
    for step in range(1, steps + 1):
        expect(page.get_by_text(f"Step {step} of")).to_be_visible()
        page.locator(".choice button").first.tap()
        expect(page.locator(".prose .note")).to_be_visible()
        page.get_by_role("button", name="Finish" if step == steps else "Next").tap()
    expect(page.locator(".shelf")).to_be_visible()


@pytest.mark.slow
def test_the_keyboard_alone_works_each_kind_of_control(open_app):
    page = open_app(link(MM1, "explore"))
    shows(page, 4)

    def press(name, *keys, backwards=False):
        for _ in range(80):
            page.keyboard.press("Shift+Tab" if backwards else "Tab")
            if page.evaluate(FOCUSED).startswith(name):
                for key in keys:
                    page.keyboard.press(key)
                return
        pytest.fail(f"The keyboard does not reach {name}.")

    press("Share", "Enter")
    expect(page.get_by_label("Link to this view")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.get_by_label("Link to this view")).to_be_hidden()
    press("E[N1]:", "Enter")
    expect(page.get_by_role("listbox")).to_be_visible()
    second = page.get_by_role("option").nth(1).inner_text().partition(":")[0]
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator(".equation .name")).to_contain_text(second)
    expect(page.get_by_role("listbox")).to_be_hidden()
    press("Loadhow", "ArrowLeft")
    expect(page.locator(".meaning")).to_contain_text("at load 0.79")
    press("Epsilon order", "Home", "ArrowRight")
    expect(page.get_by_label("Epsilon order, as a number")).to_have_value("2")
    press("auto", "Space")
    expect(slider(page, "Epsilon order")).not_to_have_value("2")
    press("Explore", "End", "ArrowLeft", "ArrowLeft", "Enter", backwards=True)
    expect(page.get_by_role("button", name="Solve directly")).to_be_visible()
    press("Solve directly", "Enter")
    expect(page.get_by_role("row").filter(has_text="lost mass")).to_contain_text("agrees")


@pytest.mark.slow
def test_axe_finds_nothing_serious(open_app):
    """The tabs share their parts and colours, so they take turns in the two themes."""
    axe = pytest.importorskip("axe_playwright_python.sync_playwright").Axe()
    page = open_app(link("assembly-2", "explore"))
    page.evaluate(axe.axe_script)
    faults = []
    for role, name, ready in [
        ("tab", "Explore", "converged"),
        ("tab", "Tune", "Each column accelerates"),
        ("tab", "Distributions", "These cells hold"),
        ("tab", "Expansions", "recursion"),
        ("tab", "Compare", "Against the first"),
        ("tab", "Check", "Light traffic, as"),
        ("tab", "Algorithm", "The balance of state"),
        ("tab", "Learn", "Each step sets"),
        ("button", "Model file", "Open a file"),
    ]:
        page.get_by_role("button", name="Toggle theme").click()
        page.get_by_role(role, name=name).click()
        expect(page.get_by_text(ready).first).to_be_visible()
        # Colours fade in, and some come from the server: a fault counts if it is still there once they have settled.
        for pause in (300, 2000, 5000):
            page.wait_for_timeout(pause)
            if not (found := page.evaluate(SERIOUS)):
                break
        faults += [(name, *fault) for fault in found]
    assert not faults, "\n".join(map(str, faults))


@pytest.mark.slow
def test_firefox_shows_the_answer_and_follows_the_sliders(server, tmp_path):
    firefox = shutil.which("firefox-esr") or shutil.which("firefox")
    if firefox is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("No Firefox was found on PATH.")
    from marionette_driver import Wait
    from marionette_driver.keys import Keys
    from marionette_driver.marionette import Marionette

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # With no name lookups and no proxy, Firefox's own services stay on this machine.
    settings = {"marionette.port": port, "network.dns.disabled": "true", "network.proxy.type": 0}
    (tmp_path / "user.js").write_text("".join(f'user_pref("{k}", {v});\n' for k, v in settings.items()))
    command = [firefox, "--headless", "--marionette", "--no-remote", "--profile", str(tmp_path)]
    environment = {**os.environ, "HOME": str(tmp_path), "MOZ_HEADLESS_WIDTH": "1366"}
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    deep = """const find = (root) => root.querySelector(arguments[0])
        ?? [...root.querySelectorAll("*")].map((each) => each.shadowRoot && find(each.shadowRoot)).find(Boolean)
        return find(document) ?? null"""
    try:
        driver = Marionette("127.0.0.1", port=port)
        driver.start_session(timeout=PATIENCE)
        wait = Wait(driver, timeout=PATIENCE)

        def find(selector):
            return wait.until(lambda _: driver.execute_script(deep, [selector]), message=selector)

        def reads(selector, text, name="textContent"):
            wait.until(lambda _: text in find(selector).get_property(name), message=text)

        driver.navigate(f"{server.url}?{link(MM1, 'explore')}")
        reads(".equation", "E[N1] = 4.00000")
        assert find(".sums .plot .bk-Figure").rect["height"] > 100
        find("#load").send_keys(Keys.ARROW_LEFT * 5)
        reads(".equation", "E[N1] = 3.00000")
        find("input[aria-label=G]").send_keys(Keys.HOME)
        find("[role=tab]:nth-child(2)").click()
        reads(".head:has(+ .scroll)", "Epsilon table")
        wait.until(lambda _: "G=0" in driver.get_url())
    finally:
        process.terminate()
        process.wait(PATIENCE)
