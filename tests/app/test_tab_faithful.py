"""What a tab shows is what it says that it shows."""

import math

import pytest
from scipy import stats

import psa_explorer as psa
from psa_explorer.app.sidebar import example_model
from psa_explorer.solver.analysis.baselines import Baseline
from tests.app.tab_helpers import opened, use, words

# M/M/3 with μ = 4 at load 1/2: Erlang's C is 9/38, and the line drains at rate 6.
WAITS, DRAIN = 9 / 38, 6


@pytest.mark.parametrize(
    ("measure", "together", "apart"),
    [
        ("P[W<=1/3]", 1 - WAITS * math.exp(-DRAIN / 3), 1 - 0.5 * math.exp(-2 / 3)),
        ("p95[W]", math.log(WAITS / 0.05) / DRAIN, math.log(0.5 / 0.05) / 2),
        ("P[busy]", 0.5, 0.5),
        ("throughput", 6, 6),
        ("Lq", WAITS, 1.5),
        ("P[L>=3]", WAITS, stats.nbinom.sf(2, 3, 0.5)),
        ("p95[L]", 5, stats.nbinom.ppf(0.95, 3, 0.5)),
    ],
)
def test_the_baselines_take_a_measure_however_it_is_written(measure, together, apart):
    found = [
        Baseline(3, separate).values(example_model("mmc"), measure, [0.5])[0] for separate in (False, True)
    ]
    assert found == pytest.approx([together, apart], rel=1e-9)


@pytest.mark.parametrize("measure", ["corr[N1,N2]", "E[max(N1,N2)]", "E[D]", "E[N1]/E[L]", "P[Q>1]"])
def test_a_baseline_is_never_another_measure(measure):
    assert Baseline(2, separate=True).counterpart(example_model("shortest-2"), measure) is None


def test_another_point_leaves_a_reach_as_it_was():
    with opened("assembly-2", "expansions") as (state, tab):
        before = [own.reach for own in tab.card.study.expansions]
        use(state, tab.card, "Points", "0.803, 1.5, 30")
        zero, _, middle, far = (own.reach for own in tab.card.study.expansions)
        assert [zero, middle] == before and far[30][0] < 30 < far[30][1]


def test_the_mean_of_rules_counts_no_flag():
    # With exponential vacations of mean 2, E[n] = ρ / (1 − ρ) + 2ρ = 3ρ + ρ² + ρ³ + …
    with opened("vacations", "algorithm") as (_, tab):
        for term, coefficient in [(1, 3), (2, 1), (3, 1)]:
            tab.view.term = term
            assert f"gives E[n] its coefficient {coefficient}." in tab.view.law.object


def test_a_check_that_has_no_value_shows_none():
    with opened("mg1", "check", measure="P[W>5]", load=0.3) as (state, tab):
        use(state, tab.methods, "Solve directly")
        assert "no value" in words(tab.methods) and "nan" not in words(tab.methods)
        assert "direct P[W>5]" not in state.overlays


@pytest.mark.parametrize(
    "model", ["erlang-a", {"family": "queue", "arrival_rate": 2, "service_rate": 1, "servers": math.inf}]
)
def test_check_asks_for_no_key_that_the_model_refuses(model):
    with opened(model, "check") as (_, tab):
        said = words(tab.methods.view.asymptotics)
        assert "no stability limit" in said and "Add it" not in said


def test_the_best_order_takes_the_names_along():
    rates = {"a": 0.05, "b": 0.3, "c": 0.15}
    for names in ("abc", "acb"):  # one of the two is not the best as it stands
        model = psa.Polling(
            names=list(names),
            arrival_rates=[rates[n] for n in names],
            service_rates=[1] * 3,
            bernoulli=[0] * 3,
        )
        best = psa.best_order(model, [1, 0, 0], digits=4, workers=1).model
        assert dict(zip(best.names, best.to_dict()["arrival_rates"], strict=True)) == rates
