import math

import pytest
from playwright.sync_api import expect

from psa_explorer.app.sidebar import example_model
from psa_explorer.layouts.tabs import check
from psa_explorer.solver.analysis.chain_check import ChainCheck
from psa_explorer.solver.analysis.simulation import Interval
from psa_explorer.solver.results.estimate import Estimate
from tests.app.helpers import choose
from tests.app.tab_helpers import act, exported, link, opened, trace, use, words


def test_both_methods_find_mm1_and_are_laid_over_the_curve():
    memory = {"check.where": "curve", "check.events": 10**5}
    with opened("mm1", "check", memory=memory) as (state, tab):
        use(state, tab.methods, "Simulate")
        use(state, tab.methods, "Solve directly")
        chain, run = state.overlays["direct E[N1]"], state.overlays["simulation E[N1]"]
        assert (
            chain.values == pytest.approx([rho / (1 - rho) for rho in chain.loads]) and len(chain.loads) == 5
        )
        assert all(abs(value - rho / (1 - rho)) < 2 * half for rho, value, half in zip(*run[2:], strict=True))
        assert state.overlays["direct P[L=0]"].values == pytest.approx([1 - rho for rho in chain.loads])
        state.open(example_model("coupled"))
        state.settle()
        assert state.overlays == {} and exported(tab, "All measures of the runs")[1] == []


def test_the_seed_decides_the_run():
    with opened("mm1", "check", load=0.5, memory={"check.events": 10**5}) as (state, tab):
        values = []
        for seed in ("1", "2", "1"):
            use(state, tab.methods, "Seed", seed)
            use(state, tab.methods, "Simulate")
            values.append(state.overlays["simulation E[N1]"].values)
        assert values[0] == values[2] != values[1]
        use(state, tab.methods, "Seed", "x")
        use(state, tab.methods, "Simulate")
        assert "Seed: 'x' is not a whole number" in words(tab.methods)


def test_a_cancelled_simulation_leaves_no_point():
    with opened("mm1", "check", memory={"check.events": 10**8}) as (state, tab):
        assert act(tab.methods, "Simulate")
        use(state, tab.methods, "Cancel")
        assert state.overlays == {}


@pytest.mark.parametrize("example", ["gated", "shortest-2", "helping", "rework", "assembly-2"])
def test_the_laws_hold(example):
    with opened(example, "check") as (_, tab):
        assert "holds" in words(tab.laws) and "fails" not in words(tab.laws)


def test_the_asymptotes_of_mm1():
    with opened("mm1", "check") as (_, tab):
        rho, light = trace(tab.methods.view.chart.plot, "light traffic")
        assert light == pytest.approx(rho + rho**2 + rho**3)
        rho, heavy = trace(tab.methods.view.chart.plot, "heavy traffic")
        assert heavy == pytest.approx(1 / (1 - rho) - 1)


@pytest.mark.parametrize(
    ("run", "chain", "sentence"),
    [
        (Interval(4.05, 0.1), None, "agrees"),
        (Interval(4.15, 0.1), None, "just outside"),
        (Interval(4.5, 0.1), None, "differs"),
        (Interval(4.5, math.inf), None, "no interval"),
        (None, ChainCheck({"E[L]": 4.0}, 0.0, 9, True), "agrees"),
        (None, ChainCheck({"E[L]": 3.9}, 0.0, 9, True), "differs"),
        (None, ChainCheck({"E[L]": 3.9}, 1e-3, 9, True), "cut too short"),
        (None, ChainCheck({"E[L]": 4.0}, 1e-3, 9, True), "cut too short"),
        (None, ChainCheck({"E[L]": 4.0}, 0.0, 9, False), "not converged"),
    ],
)
def test_a_disagreement_is_never_called_agreement(run, chain, sentence):
    runs, chains = {0.8: {"E[L]": run}} if run else {}, {0.8: chain} if chain else {}
    found = check.comparisons({0.8: Estimate(4.0, 1e-9, "converged")}, runs, chains, "E[L]", 0.8)
    assert check.comparison_table(found).text.endswith(sentence)


@pytest.mark.browser
@pytest.mark.slow
def test_the_checks_in_the_browser(open_app):
    page = open_app(link("alternating", "check"))
    expect(page.get_by_role("row").filter(has_text="Conservation law")).to_contain_text("holds")
    page.get_by_role("button", name="Solve directly").click()
    expect(page.get_by_role("row").filter(has_text="lost mass")).to_contain_text("agrees")
    choose(page, "Events", "100 million")
    page.get_by_role("button", name="Simulate").click()
    page.locator(".work").get_by_role("button", name="Cancel").click()
    expect(page.locator(".work").get_by_role("button", name="Cancel")).to_have_count(0)
    page.get_by_role("tab", name="Explore").click()
    expect(page.locator(".key").get_by_text("direct solution")).to_be_visible()
