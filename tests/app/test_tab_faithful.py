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


def test_a_schedule_opens_with_its_names_and_its_costs():
    model = {"family": "polling", "service_rates": [1] * 3, "bernoulli": [0] * 3}
    rates, costs = {"a": 0.05, "b": 0.3, "c": 0.15}, {"a": "1", "b": "0", "c": "0.001"}
    for names in ("abc", "acb"):
        model |= {"names": list(names), "arrival_rates": [rates[name] for name in names]}
        memory = {"compare": "optimise", "optimise.costs": [costs[name] for name in names]}
        with opened(model, "compare", memory=memory) as (state, tab):
            use(state, tab.card, "Find the best visiting order")
            use(state, tab.card, "Open this schedule")
            assert dict(zip(state.draft["names"], state.draft["arrival_rates"], strict=True)) == rates
            assert dict(zip(state.draft["names"], state.memory["optimise.costs"], strict=True)) == costs


CALL_CENTRE = {"family": "queue", "arrival_rate": 10, "service_rate": 0.25, "servers": 46}


def erlang_c(servers, offered):
    blocking = 1.0
    for k in range(1, servers + 1):
        blocking = offered * blocking / (k + offered * blocking)
    return blocking / (1 - offered / servers * (1 - blocking))


def test_a_target_is_sought_for_the_rates_that_the_form_shows_at_another_load():
    needed = next(s for s in range(24, 46) if erlang_c(s, 23) <= 0.5)
    memory = {"compare": "target", "target.of": "servers", "target.value": "0.5"}
    with opened(CALL_CENTRE, "compare", measure="P[W>0]", load=0.5, memory=memory) as (state, tab):
        use(state, tab.card, "Search")
        assert f"servers = {needed}" in words(tab.card) and "earlier model" not in words(tab.card)


def test_a_target_is_sought_for_the_model_in_the_form_though_it_is_unstable():
    needed = next(s for s in range(401, 500) if erlang_c(s, 400) <= 0.5)
    memory = {"compare": "target", "target.of": "servers", "target.value": "1/2"}
    with opened(CALL_CENTRE, "compare", measure="P[W>0]", memory=memory) as (state, tab):
        state.edit(CALL_CENTRE | {"arrival_rate": 100})
        state.settle()
        use(state, tab.card, "Search")
        assert f"servers = {needed}" in words(tab.card) and "earlier model" not in words(tab.card)
        use(state, tab.card, "Open it")
        assert (state.solved.model.servers, state.stale) == (needed, False)


@pytest.mark.parametrize(
    ("section", "button"),
    [("target", "Search"), ("sweep", "Run"), ("optimise", "Find the best Bernoulli parameters")],
)
def test_nothing_is_sought_for_the_last_good_model(section, button):
    with opened("bernoulli", "compare", memory={"compare": section, "target.value": "3"}) as (state, tab):
        state.edit(state.draft | {"service_rates": "fast"})
        use(state, tab.card, button)
        assert "The model in the sidebar" in words(tab.card) and not tab.card.tables()


def test_the_model_in_the_form_is_pinned_before_it_is_solved():
    with opened("mmc", "compare") as (state, tab):
        state.edit(state.draft | {"servers": 17})
        use(state, tab.card, "Pin this model")
        assert state.memory["pins"][0]["model"]["servers"] == 17


def test_a_rescaled_point_of_a_sweep_opens_at_its_load():
    with opened("mmc", "compare", measure="E[L]", memory={"compare": "sweep"}) as (state, tab):
        use(state, tab.card, "Run")
        tab.card.open_at((0,))
        state.settle()
        assert (state.problem, state.solved.model.servers, state.load) == (None, 1, pytest.approx(5 / 6))
        assert state.solved.estimate("E[L]", state.load).value == pytest.approx(5)  # M/M/1


def test_a_rescaled_answer_to_a_target_opens_at_its_load():
    memory = {"compare": "target", "target.of": "servers", "target.value": "5.5", "target.hold": True}
    with opened("mmc", "compare", measure="E[L]", memory=memory) as (state, tab):
        use(state, tab.card, "Search")
        use(state, tab.card, "Open it")
        assert (state.problem, state.solved.model.servers, state.load) == (None, 1, pytest.approx(5 / 6))


def test_a_loss_system_opens_with_as_many_places_as_servers():
    memory = {"compare": "target", "target.of": "servers", "target.value": "0.01"}
    with opened("erlang-b", "compare", measure="P[block]", memory=memory) as (state, tab):
        use(state, tab.card, "Search")
        use(state, tab.card, "Open it")
        assert (state.solved.model.servers, state.solved.model.capacity) == (14, 14)


PHASED = {
    "family": "network",
    "arrival_process": {"D0": [[-1.2, 0.2], [0.3, -0.4]], "marks": [{"batch": [2], "D": [[1, 0], [0, 0.1]]}]},
    "service_rates": [2],
    "routing": [[0]],
}
POLLED = {"family": "polling", "arrival_rates": [0.2, 0.1], "service_rates": [1, 1], "bernoulli": [0, 1]}


@pytest.mark.parametrize("model", [POLLED, PHASED])
def test_a_rescaled_point_is_the_model_that_the_sweep_solved(model):
    memory = {"compare": "sweep", "sweep.Across": ["service_rates[1]", "0.1", "2", "2"]}
    with opened(model, "compare", measure="E[L]", load=0.3, memory=memory) as (state, tab):
        use(state, tab.card, "Run")
        tab.card.open_at((0,))
        state.settle()
        assert state.draft["service_rates"][0] == 0.1 and state.solved.model.load == pytest.approx(0.3)
        swept = tab.card.swept.result.values("E[L]")[0]
        assert state.solved.estimate("E[L]", state.load).value == pytest.approx(swept, rel=1e-4)


def test_every_length_has_its_bar_or_the_card_says_so():
    with opened("mg1", "distributions") as (state, tab):
        assert list(tab.lengths.points.x)[:3] == [0, 1, 2] and "Only one" not in words(tab.lengths)
        state.show(load=0.95)
        state.settle()
        step = tab.lengths.points.x[1] - tab.lengths.points.x[0]
        assert step > 1 and f"Only one length in {step} has a bar" in words(tab.lengths)


def test_unreliable_joint_cells_have_a_cure():
    with opened("overflow", "distributions", load=2.0) as (state, tab):
        if "Unreliable" in words(tab.joint):
            use(state, tab.joint, "Solve for this load")
        # Both groups together are Erlang's loss system with 8 lines, offered 10.
        lost = stats.poisson.pmf(8, 10) / stats.poisson.cdf(8, 10)
        assert tab.joint.found["P[N1=5,N2=3]"].value == pytest.approx(lost, rel=1e-4)
        assert all(cell.error is not None for cell in tab.joint.found.values())


def test_rounding_is_not_blamed_where_another_solve_is_the_cure():
    with opened("alternating", "explore") as (state, _):
        short = state.solved.estimate("sd[W2]", 0.999)
        assert "Solve for this load" in short.note and "Rounding" not in short.note
        state.show(measure="sd[W2]", load=0.999)
        state.solve_here(["sd[W2]"], insist=True)
        state.settle()
        assert state.solved.estimate("sd[W2]", 0.999).error < short.error


UP_AND_DOWN = {
    "state": {"up": 10, "down": 0},
    "move": [
        {"rate": "up", "load": True, "set": {"up": "up - 1", "down": "down + 1"}},
        {"rate": "20", "when": "down > 0", "set": {"up": "up + 1", "down": "down - 1"}},
    ],
}


def test_a_constant_has_a_standard_deviation_of_zero():
    with opened("closed-network", "distributions") as (_, tab):
        assert "L 10.000 0 100.00" in words(tab.moments)
    found = psa.solve(psa.Rules(**UP_AND_DOWN), measures=["sd[up + down]"], method="series").at(1)[
        "sd[up + down]"
    ]
    assert found.value <= found.error < 1e-4 and "zero" in found.note
