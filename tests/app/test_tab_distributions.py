import numpy as np
import pytest
from playwright.sync_api import expect

from psa_explorer.app.sidebar import example_model
from tests.app.helpers import choose
from tests.app.tab_helpers import exported, link, opened, use, words


def test_mm1_has_geometric_lengths_and_tails():
    with opened("mm1", "distributions", load=0.6) as (state, tab):
        k = np.array(tab.lengths.points.x)
        assert tab.lengths.points.values == pytest.approx(0.4 * 0.6**k, abs=1e-8)
        use(state, tab.lengths, "over k")
        use(state, tab.lengths, "log")
        assert (
            tab.lengths.points.values == pytest.approx(0.6 ** (k + 1), abs=1e-8)
            and tab.lengths.view.chart[0].object.y_range.start > 0
        )
        assert "one queue" in words(tab.joint) and "does not determine the tail" in words(tab.waiting)


def test_one_server_has_the_exponential_waiting_tail():
    with opened({"family": "shortest_queue", "arrival_rate": 1, "service_rates": [2]}, "distributions") as (
        _,
        tab,
    ):
        t = np.array(tab.waiting.points.x)
        assert tab.waiting.points.values == pytest.approx(0.5 * np.exp(-t), abs=1e-6) and t[-1] > 3


def test_a_jackson_network_has_product_form():
    tandem = {
        "family": "network",
        "arrivals": [{"rate": 0.5, "batch": [1, 0]}],
        "service_rates": [1, 2],
        "routing": [[0, 1], [0, 0]],
    }
    with opened(tandem, "distributions") as (_, tab):
        cells = tab.joint.view.chart[0].object.select_one({"name": "Boxes"}).data_source.data
        shown = np.array([float(note.rpartition(" ")[2]) for note in cells["notes"]])
        a, b = np.array(cells["x"]), np.round(cells["y"])
        assert len(shown) >= 49 and shown == pytest.approx(0.5 ** (a + 1) * 0.75 * 0.25**b, abs=1e-5)


def test_a_finite_model_is_shown_in_full_in_overload():
    with opened("assembly-2", "distributions", load=3.0) as (_, tab):
        assert list(tab.lengths.points.x) == list(
            range(11)
        ) and tab.lengths.points.values.sum() == pytest.approx(1)
        assert "hold 1.00 of" in words(tab.joint)


def test_what_is_unreliable_is_not_drawn():
    with opened("alternating", "distributions", load=0.95, terms=10) as (state, tab):
        points = tab.lengths.points
        assert [np.isnan(v) for v in points.values] == [e.error is None for e in points.estimates]
        assert "Unreliable, and left out" in words(tab.lengths) and any(
            row[3] is None for row in exported(tab, "Queue length")[1]
        )
        use(state, tab.lengths, "Set all to auto")
        assert np.isfinite(tab.lengths.points.values).sum() > np.isfinite(points.values).sum()


@pytest.mark.browser
def test_a_moment_opens_in_explore(open_app):
    page = open_app(link("shortest-2", "distributions"))
    expect(page.get_by_text("These cells hold")).to_be_visible()
    choose(page, "Variable", example_model("shortest-2").count_names()["L"])
    expect(page.get_by_text("The number of customers in the system at a random moment")).to_be_visible()
    page.get_by_title("Explore sd[L]").click()  # Blanc 1992, table III: 9.534
    expect(page.get_by_role("tab", name="Explore")).to_have_attribute("aria-selected", "true")
    expect(page.locator(".equation").first).to_contain_text("9.53")


SLOW_VIEWS = """() => {
    const kind = Bokeh.require("models/layouts/column").ColumnView.prototype
    const initialize = kind.lazy_initialize
    kind.lazy_initialize = async function () {
        await initialize.call(this)
        await new Promise((resolve) => setTimeout(resolve, 250))
    }
}"""
BARS_DRAWN = """() => [...Bokeh.documents[0].all_models]
    .filter((model) => model.type === "Figure" && model.left[0]?.axis_label === "P[N1 = k]")
    .some((model) => Bokeh.index.find_one(model)?.el.offsetHeight > 100)"""


@pytest.mark.browser
@pytest.mark.slow
def test_a_result_that_arrives_while_its_tab_is_being_built_is_drawn(open_app):
    page = open_app(link("mm1", "explore"))
    expect(page.locator(".answer .badge").first).to_have_text("converged")
    page.evaluate(SLOW_VIEWS)
    page.get_by_role("tab", name="Distributions").click()
    expect(page.get_by_text("at a random moment")).to_be_visible()
    page.wait_for_function(BARS_DRAWN)


@pytest.mark.slow
@pytest.mark.browser
def test_another_model_brings_its_own_menus_and_a_smaller_grid(open_app):
    page = open_app(link("priority", "distributions"))
    expect(page.get_by_text("These cells hold")).to_be_visible()
    page.get_by_role("tab", name="Compare").click()
    page.get_by_role("button", name="Sweep").click()
    page.get_by_role("tab", name="Distributions").click()
    choose(page, "Example", "A closed network")  # `open_app` fails the test if this raises a RangeError
    expect(page.get_by_text("These cells hold 1.00")).to_be_visible()
    expect(page.get_by_role("combobox", name="Variable")).to_have_text("queue 1 (think)")
    expect(page.get_by_role("combobox", name="Pair")).to_have_text("queue 1 (think) and queue 2 (cpu)")
    page.get_by_role("tab", name="Compare").click()
    for example, servers in (("M/M/c", 3), ("Erlang A", 10)):
        choose(page, "Example", example)
        expect(page.get_by_role("combobox", name="Across")).to_have_text(f"servers (now {servers})")
