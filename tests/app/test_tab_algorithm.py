"""The lattice of states."""

import re

import pytest
from playwright.sync_api import expect

from psa_explorer.layouts.words import signed
from tests.app.tab_helpers import HOSTILE, click_plot, exported, link, opened
from tests.app.test_course_tabs import NO_SERIES


def text(pane):
    return " ".join(re.sub(r"</?sub>", "", pane.object).replace("><", "> <").split())


def marked(view, earlier):
    """The centres of the outlines, each of which is five corners and a gap."""
    outlines = view.chart.plot.layers[-1 if earlier else -3]
    assert outlines.dash == ("dashed" if earlier else "solid")
    return set(zip(outlines.x[::6].round(), outlines.y[::6].round(), strict=True))


def test_a_state_shows_its_equation_and_marks_its_neighbours():
    with opened("coupled", "algorithm", memory={"lattice": [3, 1, 1, 0]}) as (state, tab):
        view = tab.view
        assert "rate × b3(2, 1)" in text(view.equation) and "9 other states" in text(view.law)
        assert marked(view, False) == {(2, 1), (1, 2)} and marked(view, True) == {(0, 1), (1, 0)}
        view.across = 5
        assert "before term 6" in text(view.equation) and state.memory["lattice"] == [3, 5, 1, 0]
        for _ in range(20):
            view.advance()
        assert view.term == 12 and len(exported(tab, "Lattice")[1]) == 91


def test_it_follows_the_model_and_a_G_that_is_set():
    with opened("alternating", "algorithm", memory={"lattice": [2, 1, 1, 0]}) as (state, tab):
        tab.view.inside = 1
        assert "state (1, 1 | 2)" in text(tab.view.equation) and "phase" in text(tab.view.remarks)
        state.show(G=1.0)
        state.settle()
        assert "θ²" in text(tab.view.title)
        state.open({"family": "shortest_queue", "arrival_rate": 1, "service_rates": [1, 1]})
        state.settle()
        tab.view.param.update(across=0, up=2)
        assert "No such state" in text(tab.view.equation) and "sorted" in text(tab.view.remarks)


def test_a_chain_with_no_series_says_so():
    with opened(NO_SERIES, "algorithm", memory={"lattice": ["x"]}) as (_, tab):
        assert "it has no series" in text(tab.view.title) and tab.tables() == {}


@pytest.mark.parametrize(
    ("value", "shown"),
    [(-0.0, "0"), (-1234.5678, "−1235"), (99.97, "100"), (0.0456, "0.046"), (-2e-7, "−2×10⁻⁷")],
)
def test_a_signed_number(value, shown):
    assert signed(value, 2) == shown


@pytest.mark.browser
def test_click_keyboard_and_play_in_the_browser(open_app):
    model = {"family": "shortest_queue", "arrival_rate": 1, "service_rates": [1, 2], "names": [HOSTILE, "b"]}
    page = open_app(link(model, "algorithm"))
    page.get_by_role("button", name="Step").press("Enter")
    expect(page.get_by_text("Term 3: the coefficients")).to_be_visible()
    click_plot(page, "Lattice", 1, 1)
    expect(page.get_by_text("The balance of state (1, 1)")).to_be_visible()
    page.get_by_role("slider", name="queue 2 (b)").press("ArrowUp")
    expect(page.get_by_text("The balance of state (1, 2)")).to_be_visible()
    page.get_by_role("button", name="Play").click()
    expect(page.get_by_text(re.compile("Term ([5-9]|1.): the coefficients"))).to_be_visible()
    assert page.evaluate("window.ran") is None and page.locator("img[src=x]").count() == 0
