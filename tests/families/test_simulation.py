import math
import statistics

import pytest

import psa_explorer as psa
from psa_explorer import assets
from psa_explorer.solver.analysis.simulation import simulate
from psa_explorer.solver.base.errors import Cancelled
from psa_explorer.solver.models import model_from_dict
from tests.families import chains, light_traffic
from tests.families.test_networks import ERLANG, MODULATED, network
from tests.families.test_polling import SERVICES, WALKS, polling

MM1 = psa.ShortestQueue(arrival_rate=0.7, service_rates=[1])
TWO = {"arrival_rates": [0.3, 0.4], "service_rates": [1, 2]}


@pytest.mark.parametrize(
    ("table", "chain"),
    [
        (polling([0.2, 0.3], SERVICES, [{"limit": 2}, "exhaustive"], switchover=WALKS), chains.polling),
        (
            {"family": "shortest_queue", "arrival_rate": 1.5, "service_rates": [1, 1, 1]},
            chains.shortest_queue,
        ),
        ({"family": "longest_queue", "preemptive": False, **TWO}, chains.longest_queue),
        ({"family": "coupled_processors", "weights": [1, 3], **TWO}, chains.coupled_processors),
        (network(MODULATED, [ERLANG, {"rate": 1}], routing=[[0, 0.5], [0.2, 0]]), chains.network),
        (
            {"family": "service_coupled", "arrival_rates": [1, 2], "service_rate": 2, "capacities": [4, 3]},
            lambda table, _: chains.service_coupled(table),
        ),
        (
            {"family": "birth_death", "arrival": ["1", "1"], "departure": ["n1", "2 + n1"], "load": 1},
            lambda _, most: chains.birth_death(2, lambda n: [1, 1], lambda n: [n[0], 2 + n[0]], most),
        ),
    ],
    ids=lambda value: value["family"] if isinstance(value, dict) else "",
)
def test_every_family_against_its_chain(table, chain):
    truths, model = (
        chain(table, 20).values("E[N1]", "sd[N2]", "P[L>2]", "corr[N1,N2]"),
        model_from_dict(table),
    )
    for name, found in simulate(model, model.load, list(truths), seed=3, events=500_000).items():
        assert abs(found.value - truths[name]) < 2 * found.half_width < 0.1 * max(truths[name], 0.5), name


def test_a_python_rule():
    def moves(state):
        yield (state[0] + 1,), 1.0, 1
        if state[0]:
            yield (state[0] - 1,), 1.0, 0

    found = simulate(psa.Custom(moves=moves, start=[0], load=0.3), 0.3, ["E[L]"], events=10_000)["E[L]"]
    assert abs(found.value - 3 / 7) < 2 * found.half_width < 0.2


def test_the_intervals_cover_about_95_in_100():
    """Of measures that the controls leave noisy: on one queue they give the first two moments all but exactly."""
    truths = {"P[L>3]": 0.7**4, "P[L=2]": 0.3 * 0.7**2}
    runs = [simulate(MM1, 0.7, list(truths), seed=seed, events=100_000) for seed in range(100)]
    for name in truths:
        claims = [run[name] for run in runs if math.isfinite(run[name].half_width)]
        assert len(claims) >= 95
        assert 0.87 <= sum(abs(c.value - truths[name]) <= c.half_width for c in claims) / len(claims) < 1


@pytest.mark.parametrize(
    ("make", "load", "usual_error"),
    [
        (light_traffic.single_buffers, 0.2, 1),
        (light_traffic.table_1, 0.1, 0.03),
        (light_traffic.coupled_processors, 0.1, 0.03),
        (light_traffic.priorities, 0.03, 0.03),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_intervals_cover_in_light_traffic(make, load, usual_error):
    """There the controls fit the few states that a run sees, and its groups agree far better than they should."""
    claims = light_traffic.claims(make, load, range(8), 150_000, [2])[2]
    made = [claim for claim in claims if claim.error < math.inf]
    assert len(made) > 0.6 * len(claims)
    assert sum(claim.miss <= 1 for claim in made) > 0.9 * len(made)
    assert max(claim.miss for claim in made) < 2
    assert statistics.median(claim.error / abs(claim.truth) for claim in made) < usual_error


def test_check_agrees_with_a_right_answer_in_light_traffic():
    table, truths = light_traffic.single_buffers(0.2)
    found = simulate(model_from_dict(table), 0.2, ["E[W2]"], seed=1, events=1_000_000)["E[W2]"]
    assert abs(found.value - truths["E[W2]"]) < found.half_width < 0.5 * truths["E[W2]"]


def test_controls_that_solve_a_model_keep_their_digits_in_heavy_traffic():
    found = simulate(MM1, 0.9, ["E[L]"], events=1_000_000)["E[L]"]
    assert abs(found.value - 9) <= found.half_width < 1e-4


def test_a_seed_fixes_the_result():
    first, again, other = (simulate(MM1, 0.7, ["E[L]"], seed=seed, events=20_000) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("load", "measure"), [(0.5, "P[L>40]"), (0.999, "E[L]")], ids=["rare", "slow"])
def test_no_interval_is_claimed_from_too_short_a_run(load, measure):
    found = simulate(MM1, load, [measure], events=50_000)[measure]
    assert found.half_width == math.inf
    assert "longer" in found.note


def test_unstable_loads_are_refused():
    with pytest.raises(psa.ModelError, match="unstable"):
        simulate(MM1, 1.0, ["E[L]"])
    with pytest.raises(psa.ModelError, match="unstable"):
        simulate(psa.BirthDeath(arrival=["1"], departure=["1"], load=2), 2, ["E[L]"], events=10**6)


def test_progress_can_cancel():
    def stop(fraction, text):
        raise Cancelled

    model = psa.load_model(assets.examples()[0].path)
    with pytest.raises(Cancelled):
        simulate(model, 0.8, ["E[L]"], seconds=60, progress=stop)


@pytest.mark.parametrize("preemptive", [True, False])
def test_a_run_that_never_meets_a_slow_class_claims_nothing(preemptive):
    """The slow class holds the server a fifth of the time, but comes once in thirty million moves."""
    model = model_from_dict(
        {"family": "queue", "arrival_rates": [0.2, 3e6], "service_rates": [1, 1e7], "preemptive": preemptive}
    )
    found = simulate(model, model.load, ["P[L=0]", "E[N2]", "P[S2>5e-7]"], events=500_000)
    assert [each.half_width for each in found.values()] == [math.inf] * 3
