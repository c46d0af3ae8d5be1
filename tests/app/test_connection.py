"""The served app behind a proxy like nginx, on a network that drops."""

import random
import time

import pytest

from tests.app.helpers import Server, enter, link_to, open_at, page_in
from tests.app.proxy import LONGEST_LINE, Proxy
from tests.app.test_browser import shows

expect = pytest.importorskip("playwright.sync_api").expect

pytestmark = [pytest.mark.browser, pytest.mark.slow]

MM1 = {"family": "polling", "arrival_rates": [0.5], "service_rates": [1], "bernoulli": [1]}
ARRIVALS, SERVICE = "Arrival rate λ, queue 1", "Service rate μ, queue 1"


def padded(length):
    """M/M/1, with a description that makes its link about this long."""
    return {**MM1, "description": random.Random(length).randbytes(length * 2 // 3).hex()}


def serve(proxy):
    origin = ("--allow-origin", f"127.0.0.1:{proxy.port}")
    return Server("-m", "psa_explorer", "--no-browser", "--port", "{port}", *origin)


@pytest.fixture(scope="module")
def behind(browser):
    proxy = Proxy()
    with serve(proxy) as server:
        yield proxy, server
    proxy.close()


@pytest.fixture
def proxy(behind):
    proxy, server = behind
    proxy.target, proxy.open, proxy.longest_line = server.port, True, LONGEST_LINE
    proxy.on_websocket = lambda head: True
    logged = len(server.log())
    yield proxy
    proxy.cut()
    assert "Traceback" not in server.log()[logged:], server.log()[logged:]


@pytest.fixture
def page(profile, proxy):
    page = page_in(profile)
    page.pongs = []

    def receive(frame):
        if isinstance(frame, str) and '"pong"' in frame:
            page.pongs.append(frame)

    page.on("websocket", lambda socket: socket.on("framereceived", receive))
    yield page
    page.close()
    assert page.faults == []


def start(page, proxy, model=MM1, **view):
    open_at(page, f"{proxy.url}?{link_to(model, **{'measure': 'E[L]', **view})}")
    expect(page.locator(".answer .badge").first).to_have_text("converged")


def answered(page):
    """Returns once a ping that is sent from now on has been answered."""
    pongs = len(page.pongs)
    while len(page.pongs) < pongs + 2:
        page.evaluate("dispatchEvent(new Event('online'))")
        page.wait_for_timeout(100)


def warns(page):
    expect(page.locator(".connection")).to_contain_text("No connection")
    expect(page.locator(".answer .badge").first).to_be_hidden()
    assert page.locator(".explore").evaluate(
        """(element) => {
            for (; element; element = element.parentElement ?? element.getRootNode().host)
                if (getComputedStyle(element).filter.includes("grayscale")) return true
        }"""
    )


def comes_back(page, proxy):
    with page.expect_event("load", timeout=120_000):
        proxy.open = True
    page.locator("#load").wait_for()
    expect(page.locator(".connection")).to_be_hidden()


def test_a_cut_is_shown_and_edits_made_meanwhile_are_solved_by_a_new_server(page, proxy):
    start(page, proxy, G=1.5)
    page.get_by_text("More:").click()
    proxy.cut()
    warns(page)
    enter(page, ARRIVALS, "0.6")
    page.get_by_label("Toggle theme").click()
    page.get_by_label(SERVICE, exact=True).fill("2")  # still being typed
    with serve(proxy) as restarted:
        proxy.target = restarted.port
        comes_back(page, proxy)
        shows(page, 0.3 / 0.7)
        expect(page.locator(".answer .badge").first).to_be_visible()
        expect(page.get_by_label("G, as a number")).to_have_value("1.5")
        expect(page.get_by_text("Fewer options")).to_be_visible()
        expect(page.locator(".model")).to_have_css("color", "rgb(233, 237, 244)")


def test_an_invalid_form_the_tab_and_a_half_written_file_come_back(page, proxy):
    start(page, proxy)
    enter(page, ARRIVALS, "3")
    expect(page.locator(".form [role=alert]")).to_contain_text("unstable")
    page.get_by_role("button", name="Model file").click()
    expect(page.get_by_label("The model file")).to_be_visible()
    answered(page)
    proxy.cut()
    warns(page)
    page.get_by_label("The model file").fill("family = ")
    comes_back(page, proxy)
    expect(page.get_by_label("The model file")).to_have_value("family = ")
    page.keyboard.press("Escape")
    answered(page)
    proxy.cut()
    warns(page)
    page.get_by_role("tab", name="Check").click()
    enter(page, "G, as a number", "2.5")
    comes_back(page, proxy)
    expect(page.get_by_label("G, as a number")).to_have_value("2.5")
    expect(page.get_by_label(ARRIVALS, exact=True)).to_have_value("3")
    expect(page.locator(".form [role=alert]")).to_contain_text("unstable")
    expect(page.get_by_role("tab", name="Check")).to_have_attribute("aria-selected", "true")


def test_a_connection_that_only_stalls_is_waited_for_and_one_that_stays_silent_is_replaced(page, proxy):
    start(page, proxy)
    page.evaluate("window.same = true")
    proxy.stall()
    enter(page, ARRIVALS, "0.75")
    warns(page)
    proxy.flow()
    shows(page, 3)
    expect(page.locator(".connection")).to_be_hidden()
    assert page.evaluate("window.same")

    proxy.stall(websockets_only=True)
    enter(page, "Load, as a number", "0.3")
    enter(page, "Load, as a number", "0.8")  # this one waits in the browser for the answer to the first
    comes_back(page, proxy)
    shows(page, 4)
    expect(page.get_by_role("button", name="Back to load 0.75")).to_be_visible()  # the edit was kept too


def test_a_change_that_arrived_unanswered_is_made_once(page, proxy):
    start(page, proxy)
    with page.expect_event("load"):
        page.get_by_label("Add a queue").click()
        expect(page.get_by_label("Arrival rate λ, queue 2", exact=True)).to_be_visible()
        proxy.cut()
        proxy.open = True
    expect(page.get_by_label("Arrival rate λ, queue 2", exact=True)).to_be_visible()
    answered(page)
    expect(page.get_by_label("Arrival rate λ, queue 3", exact=True)).to_have_count(0)


@pytest.mark.parametrize(("length", "longest_line"), [(7_000, LONGEST_LINE), (100_000, 2**20)])
def test_a_link_with_its_model_in_the_query_opens(page, proxy, length, longest_line):
    proxy.longest_line = longest_line
    assert len(link_to(padded(length))) > length
    start(page, proxy, padded(length))
    shows(page, 1)


def test_a_long_link_passes_the_proxy_and_survives_a_cut(page, proxy, behind):
    open_at(page, f"{behind[1].url}?{link_to(padded(30_000), measure='E[L]', load=0.75)}")
    page.get_by_role("button", name="Share").click()
    shared = page.get_by_label("Link to this view").input_value().replace(behind[1].url, proxy.url)
    assert len(shared) > 30_000
    open_at(page, shared)
    shows(page, 3)
    proxy.cut()
    enter(page, ARRIVALS, "0.2")
    comes_back(page, proxy)
    shows(page, 0.25)
    expect(page.locator(".description")).to_have_text(padded(30_000)["description"])

    with page.expect_event("load"):  # only what follows the # differs
        page.evaluate("location.hash = location.hash.slice(0, 500)")
    expect(page.locator(".notice")).to_contain_text("could not be read in full: the model")


def test_a_load_so_slow_that_its_session_has_gone_keeps_the_link_and_asks_no_cdn(page, proxy):
    def slowly(head):
        time.sleep(21)  # Bokeh waits 15 s, and looks every 5
        return True

    proxy.on_websocket = slowly
    start(page, proxy, load=0.75)
    shows(page, 3)
    page.get_by_role("tab", name="Tune").click()
    expect(page.get_by_text("Epsilon table", exact=True)).to_be_visible()


def test_a_first_load_that_breaks_off_is_tried_again(page, proxy):
    verdicts = iter([False])
    proxy.on_websocket = lambda head: next(verdicts, True)
    loads = []
    page.on("load", lambda page: loads.append(page.url))
    start(page, proxy)
    shows(page, 1)
    answered(page)
    assert len(loads) == 2
