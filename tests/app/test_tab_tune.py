import pytest
from playwright.sync_api import expect

from psa_explorer.app.tabs import TABS
from psa_explorer.layouts.words import small
from psa_explorer.solver import solve as solving
from tests.app.helpers import enter
from tests.app.tab_helpers import click_plot, exported, link, opened, trace, use, words

TABLE_1 = {"G": 2.0, "terms": 40, "order": 0}
KINDS = [
    "mm1",
    "typed-shortest",
    "shortest-2",
    "rework",
    "finite-buffers",
    "assembly-2",
]


@pytest.mark.parametrize("example", KINDS)
def test_every_tab_draws_every_kind_of_model_with_any_summation_settings(example):
    with opened(example, "tune") as (state, _):
        low, high = state.solved.load_range
        last = state.solved.model.offered_measures()[-1]
        for view in (
            {"load": high, "G": 0, "order": 60, "terms": 3},
            {"load": low, "measure": last, "pole": False, "terms": None},
        ):
            state.show(**view)
            for entry in TABS:
                state.tab = entry.key
                state.settle()
                assert state.notice == "" and (state.tab == entry.key) == entry.offered(state.solved)


def test_the_disc_follows_G_and_the_poles_stay_without_a_solve(monkeypatch):
    with opened("alternating", "tune", G=0.0, terms=40) as (state, tab):
        monkeypatch.setattr(solving, "solve", None)
        chart = tab.singularities.view.chart
        poles = list(trace(chart.plot, "pole")[0])
        assert max(trace(chart.plot, "disc")[0]) < 0.2 and "diverge" in words(tab.singularities)
        state.show(G=3)
        assert max(trace(chart.plot, "disc")[0]) == pytest.approx(1, abs=1e-3)
        assert "sums converge" in words(tab.singularities)
        assert list(trace(chart.plot, "pole")[0]) == poles


def test_the_epsilon_table_is_blancs_and_a_click_chooses_an_entry():
    with opened("alternating", "tune", **TABLE_1) as (state, tab):
        assert "3.271595" in words(tab.epsilon) and "3.273994" in words(tab.epsilon)
        header, rows = exported(tab, "Epsilon table")
        assert rows[20][header.index("epsilon 16")] == pytest.approx(3.271366, abs=1e-6)
        use(state, tab.epsilon, "entry 28 16")
        assert (state.terms, state.order) == (28, 16)


def test_the_coefficients_of_mm1_are_one_with_radius_one():
    with opened("mm1", "tune", G=0.0, terms=100) as (_, tab):
        assert trace(tab.coefficients.view.chart.plot, "positive")[1][1:] == pytest.approx(1)
        assert "near 1.00" in words(tab.coefficients)


def test_the_verdicts_button_gains_digits():
    with opened("alternating", "tune", terms=12) as (state, tab):
        use(state, tab.verdict, "Use all terms")
        assert state.terms is None and "converged" in words(tab.verdict)


@pytest.mark.browser
@pytest.mark.slow
def test_a_click_on_the_map_sets_the_sliders_and_G_moves_the_disc(open_app):
    page = open_app(link("alternating", "tune", G=0.0, terms=40, order=0))
    expect(page.get_by_text("so the partial sums diverge")).to_be_visible()
    expect(page.get_by_text("Click a cell to use it")).to_be_visible()
    click_plot(page, "Right digits", 7, 4)  # the eighth G, the fifth order
    expect(page.get_by_text("At G = 3 the disc of convergence ends at 1.")).to_be_visible()
    expect(page.locator("td.chosen")).to_contain_text("3.271")
    enter(page, "G, as a number", "0.5")
    expect(page.get_by_text("At G = 0.5 the disc of convergence ends at −0.19.")).to_be_visible()


@pytest.mark.parametrize("value", [-1, "x", [None, 1e300, []]])
def test_a_damaged_setting_in_a_link_falls_back_to_the_usual_one(value):
    keys = (
        "compare learn digits.across lengths.of lengths.log joint.of waiting.of expansions.order "
        "expansions.points "
        "expansions.tolerance check.events check.where check.seed compare.M/M/s papers.table"
    )
    with opened("assembly-2", "tune", memory=dict.fromkeys(keys.split(), value)) as (state, _):
        for entry in TABS:
            state.tab = entry.key
            state.settle()
            assert state.notice == ""


def test_the_map_of_a_wait_ends_at_the_highest_order_that_it_has():
    queues = {"arrival_rates": [0.64, 0.32], "service_rates": [1, 2], "bernoulli": [0, 0]}
    with opened({"family": "polling", **queues, "solver": {"terms": 40}}, "tune", measure="E[W1]") as (
        _,
        tab,
    ):
        assert tab.digits._cells[2][-1] == 38


def test_the_approximants_lie_round_the_value_in_a_band_as_wide_as_its_error():
    queues = {"arrival_rates": [0.2, 0.3, 0.4], "service_rates": [1, 1, 2], "bernoulli": [0, 0, 0]}
    with opened({"family": "polling", **queues, "solver": {"terms": 20}}, "tune") as (state, tab):
        card, estimate = tab.approximants, state.solved.estimate(state.measure, state.load)
        assert f"± {small(estimate.error)}, from the scatter of three kinds" in words(card)
        band = max(card.view.chart.plot.layers[0].y)
        for kind in ("diagonal", "added pole", "added zero"):
            terms, away = trace(card.view.chart.plot, kind)
            assert len(terms) == 8 and abs(away[0]) < band
        state.show(load=0.995)
        state.settle()
        assert "three kinds" not in words(card)
