import numpy as np
import pytest
from playwright.sync_api import expect

from psa_explorer.app.sidebar import example_model
from psa_explorer.layouts.plots.image import image
from psa_explorer.solver.analysis.baselines import Baseline
from psa_explorer.solver.models import model_from_dict
from tests.app.helpers import enter
from tests.app.tab_helpers import HOSTILE, MM1, act, click_plot, exported, link, opened, use, words

FINITE = {"family": "birth_death", "arrival": ["1"], "departure": ["1"], "load": 0.5, "capacities": [2]}


@pytest.mark.parametrize("servers", [1, 3, 40])
def test_the_baselines_against_a_birth_death_chain(servers):
    model = model_from_dict({"family": "shortest_queue", "arrival_rate": 1.4, "service_rates": [1, 1]})
    n, rate, mu = np.arange(400), 1.4, 2 / servers
    p = np.cumprod(np.r_[1, rate / (mu * np.minimum(n[1:], servers))])
    p /= p.sum()
    queue = np.maximum(n - servers, 0)
    wait, square = p @ queue / rate, p @ (queue * (queue - 1)) / rate**2
    expected = {
        "E[L]": p @ n,
        "var[L]": p @ n**2 - (p @ n) ** 2,
        "P[L=0]": p[0],
        "P[L=5]": p[5],
        "P[L>2]": p[3:].sum(),
        "P[W=0]": p[:servers].sum(),
        "E[W2]": wait,
        "sd[W]": np.sqrt(square - wait**2),
        "E[S]": p @ n / rate,
    }
    for name, value in expected.items():
        assert Baseline(servers).values(model, name, np.array([0.7]))[0] == pytest.approx(value, rel=1e-10), (
            name
        )
    assert np.isnan(Baseline(servers).values(model, "E[N1]", np.array([0.7]))).all()
    assert np.isnan(Baseline(servers).values(model, "E[L]", np.array([1.0]))).all()


def test_a_pin_stays_when_the_model_changes_and_comes_back_from_a_link():
    with opened("shortest-2", "compare", measure="E[W]") as (state, tab):
        use(state, tab.card, "Pin this model")
        use(state, tab.card, "M/M/1", True)
        state.open(example_model("shortest-4"), measure="E[W]")
        state.settle()
        memory = state.memory
    with opened("shortest-4", "compare", measure="E[W]", memory=memory) as (state, tab):
        # Blanc 1992, table III.
        assert [row.here.value for row in tab.card.rows] == pytest.approx([8.963, 8.950, 9], abs=1e-3)
        use(state, tab.card, "Open pin 1")
        assert state.solved.model.queues == 2 and "the same" in words(tab.card)
        use(state, tab.card, "Remove pin 1")
        assert "pins" not in state.memory and len(tab.card.rows) == 2


def test_a_pin_without_a_value_says_why():
    overloaded = MM1 | {"load": 1.5}
    pins = [
        {"model": m} for m in (example_model("switchover").to_dict(), example_model("assembly-2").to_dict())
    ]
    with opened("alternating", "compare", measure="E[W1]", memory={"pins": pins}) as (_, tab):
        assert [row.why for row in tab.card.rows] == ["", "unstable at this load", "has no E[W1]"]
    memory = {"pins": [7, {"model": {"family": "x"}}, {"model": overloaded}], "compare.M/M/s": True}
    with opened("alternating", "compare", memory=memory, notice="pinned model in this link") as (_, tab):
        assert "unstable" in tab.card.rows[1].why and "try E[L]" in tab.card.rows[2].why


def test_a_sweep_of_two_numbers_gives_the_closed_form_and_opens_a_point():
    memory = {
        "compare": "sweep",
        "sweep.Across": ["capacities[1]", "1", "3", "3"],
        "sweep.Up": ["load", "0.5", "2", "2"],
    }
    with opened(FINITE, "compare", memory=memory) as (state, tab):
        use(state, tab.card, "Run")
        exact = [
            [np.average(range(c + 1), weights=rho ** np.arange(c + 1)) for rho in (0.5, 2.0)]
            for c in (1, 2, 3)
        ]
        assert tab.card.swept.result.values("E[N1]") == pytest.approx(np.array(exact))
        assert len(
            exported(tab, "Sweep")[1]
        ) == 6 and "Least 0.333333 at capacities[1] = 1, load = 0.5" in words(tab.card)
        tab.card.open_at((2, 1))
        state.settle()
        assert (state.solved.model.capacities[0], state.load) == (3, 2)


def test_a_failed_point_is_marked_and_the_rest_go_on():
    with opened(
        "mm1", "compare", memory={"compare": "sweep", "sweep.Across": ["load", "0.5", "1.5", "3"]}
    ) as (state, tab):
        use(state, tab.card, "Run")
        assert "2 of 3 points have no value" in words(tab.card) and "stable" in words(tab.card)
        assert tab.card.swept.result.values("E[N1]")[0] == pytest.approx(1)
        assert b"<svg" in image(*tab.card.plots(), "svg")


@pytest.mark.parametrize(
    ("field", "typed", "sentence"),
    [
        ("from", "0,2", "with a point"),
        ("to", "-3", "is empty"),
        ("steps", "2.5", "whole number"),
        ("to", "inf", "finite"),
    ],
)
def test_a_bad_range_is_refused(field, typed, sentence):
    with opened("mm1", "compare", memory={"compare": "sweep"}) as (state, tab):
        use(state, tab.card, f"Across, {field}", typed)
        use(state, tab.card, "Run")
        assert sentence in words(tab.card) and tab.card.swept is None


def test_a_cancelled_sweep_shows_nothing():
    with opened("bernoulli", "compare", memory={"compare": "sweep"}) as (state, tab):
        assert act(tab.card, "Run")
        use(state, tab.card, "Cancel")
        assert tab.card.swept is None and not act(tab.card, "Cancel")


def test_the_costly_queue_gets_priority():
    # Without switch-over times the cμ rule is optimal; Blanc 1990, table 3, has its waits.
    with opened("bernoulli", "compare", memory={"compare": "optimise"}) as (state, tab):
        use(state, tab.card, "Cost at queue 1", "-2")
        use(state, tab.card, "Find the best Bernoulli parameters")
        assert "0 or more" in words(tab.card) and not act(tab.card, "Find the best visiting order")
        use(state, tab.card, "Cost at queue 1", "2")
        use(state, tab.card, "Find the best Bernoulli parameters")
        assert tab.card.found.optimum.best.cost.value == pytest.approx(2 * 1.636 + 16.364, abs=2e-3)
        use(state, tab.card, "Open this schedule")
        assert state.draft["bernoulli"] == [1, 0]
        state.open(MM1)
        state.settle()
        assert "Only a polling model" in words(tab.card)


@pytest.mark.browser
@pytest.mark.slow
def test_pins_and_sweeps_in_the_browser_keep_users_text_as_text(open_app):
    page = open_app(link(MM1 | {"name": HOSTILE, "departure": ["mu"], "parameters": {"mu": 1}}, "compare"))
    page.get_by_role("button", name="Pin this model").click()
    expect(page.get_by_role("cell", name=f"Now: {HOSTILE}")).to_be_visible()
    page.get_by_role("button", name="Rename").click()
    enter(page, "Name of pin 1", "<b onmouseover=window.ran=1>\\(x\\)")
    page.get_by_label("M/M/1", exact=True).check()
    expect(page.get_by_role("row").filter(has_text="closed form")).to_contain_text("4.0000000")
    page.get_by_role("button", name="Sweep").click()
    enter(page, "Across, from", HOSTILE)
    page.get_by_role("button", name="Run").click()
    expect(page.get_by_role("alert").filter(has_text="<img src=x")).to_be_visible()
    enter(page, "Across, from", "1")
    page.get_by_role("button", name="Run").click()
    expect(page.get_by_text("most 4.00000 at parameters.mu = 1.")).to_be_visible()
    click_plot(page, "Sweep", 1.5, 2)
    page.get_by_role("button", name="Pinned models").click()
    expect(page.get_by_role("row").filter(has_text="Now:")).to_contain_text("1.142857")  # 0.8 / (1.5 − 0.8)
    assert page.evaluate("window.ran") is None and page.locator("img[src=x]").count() == 0
