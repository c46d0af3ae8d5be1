"""The shortest queue, the longest queue, coupled processors, and the user's own birth-death models."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import poisson

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.solve import solve
from tests.families import chains
from tests.families import closed_forms as exact
from tests.families.harness import check, check_chain, check_sum, estimates

USUAL = ["E[N1]", "sd[N1]", "E[N2]", "E[L]", "sd[L]", "P[L=0]", "corr[N1,N2]", "E[D]", "P[D>1]"]
DISTRIBUTIONS = ["P[N1=2]", "P[N2>1]", "P[N1=1,N2=2]", "P[L=3]", "E[N1^3]"]


def shortest(rate, mus, **more):
    return {"family": "shortest_queue", "arrival_rate": rate, "service_rates": mus, **more}


def customer_view(model, chain):
    """What an arrival meets: it joins queue j behind n_j exponential services (Blanc 1992, (14))."""
    mus, n = np.array(model["service_rates"], float), chain.counts
    joins = chain.p[:, None] * np.array([chains.joining(model, counts) for counts in n])
    values = {f"P[C={j}]": share for j, share in enumerate(joins.sum(axis=0), 1)}
    for name, phases in {"W": n, "S": n + 1, "H": np.ones_like(n)}.items():
        mean, square = (joins * phases / mus).sum(), (joins * phases * (phases + 1) / mus**2).sum()
        values |= {f"E[{name}]": mean, f"sd[{name}]": math.sqrt(square - mean**2)}
    for t in (0, 1.5, 6):
        values[f"P[W>{t}]"] = (joins * poisson.cdf(n - 1, mus * t)).sum()
    work = n @ (1 / mus)
    values["E[Y]"] = chain.p @ work
    values["sd[Y]"] = math.sqrt(chain.p @ (work**2 + n @ mus**-2) - values["E[Y]"] ** 2)
    return values | {"P[W=0]": 1 - values["P[W>0]"]}


@pytest.mark.parametrize(
    ("model", "most"),
    [
        (shortest(0.7, [0.5, 0.5]), 75),
        (shortest(1.8, [1, 2]), 60),
        (shortest(1.2, [1, 1], weights=[5, 1]), 55),
        (shortest(1.2, [1, 1, 1]), 31),
        (shortest(1.6, [1, 1, 2], weights=[1, 1, 4]), 32),
        (shortest(1.6, [1, 2, 1]), 32),
    ],
    ids=str,
)
def test_shortest_queue_against_the_chain(model, most):
    chain = chains.shortest_queue(model, most)
    state = "P[N=(2,0,1)]" if len(model["service_rates"]) == 3 else "P[N=(2,0)]"
    check_chain(model, chain, [*USUAL, *DISTRIBUTIONS, state, "E[J]", "P[J>0]"], customer_view(model, chain))


def test_one_server_is_mm1():
    tail = exact.mph1_wait_tail(1.8, {"rate": 2}, 1.5)
    check(shortest(1.8, [2]), exact.mg1(1.8, {"rate": 2}) | {"P[W>1.5]": tail})


@pytest.mark.parametrize("seed", range(6))
def test_shortest_queue_idle_capacity_is_one_minus_the_load(seed):
    draw = np.random.default_rng(seed)
    mus, load = draw.uniform(0.5, 2, 2 + seed % 2), draw.uniform(0.2, 0.8)
    model = shortest(load * mus.sum(), mus.tolist(), weights=draw.uniform(0.2, 5, len(mus)).tolist())
    check_sum(model, {f"P[N{j}=0]": mu / mus.sum() for j, mu in enumerate(mus, 1)}, 1 - load)


ONE_SERVER = [
    {"family": "longest_queue"},
    {"family": "longest_queue", "preemptive": False},
    {"family": "coupled_processors"},
]


@pytest.mark.parametrize("family", ONE_SERVER, ids=str)
@pytest.mark.parametrize(
    ("rates", "mus", "most"),
    [([0.6, 0.4], [4, 1], 80), ([0.3, 0.3], [1, 1], 52), ([0.1, 0.15, 0.08], [1, 2, 1], 22)],
    ids=str,
)
def test_one_shared_server_against_the_chain(family, rates, mus, most):
    model = family | {"arrival_rates": rates, "service_rates": mus}
    check_chain(model, getattr(chains, family["family"])(model, most), USUAL + DISTRIBUTIONS)


def test_weighted_processors_against_the_chain():
    model = {"family": "coupled_processors", "arrival_rates": [0.3, 0.5], "service_rates": [1, 2]}
    model["weights"] = [1, 4]
    check_chain(model, chains.coupled_processors(model, 60), USUAL)


def test_a_tagged_customer_at_coupled_processors():
    """Follows a customer of queue 1 until it leaves; a state is its place in line and the other length."""
    model = {"family": "coupled_processors", "arrival_rates": [0.3, 0.4], "service_rates": [1, 2]}
    chain, side = chains.coupled_processors(model, 44), 46
    rates, start = sparse.lil_array((side**2, side**2)), np.zeros(side**2)
    for ahead, other in np.ndindex(side, side):
        here, served = ahead * side + other, 0.5 if other else 1.0
        moves = [(here + 1, 0.4 * (other < side - 1)), (here - 1, 1.0 * (other > 0)), (here - side, served)]
        rates[here, here] = sum(rate for _, rate in moves)
        for there, rate in moves:
            if rate and there >= 0:
                rates[here, there] = -rate
    start[chain.counts @ [side, 1]] = chain.p
    times = spsolve(rates.tocsc(), np.ones(side**2))
    mean, square = start @ times, 2 * start @ spsolve(rates.tocsc(), times)
    check_chain(model, chain, [], {"E[S1]": mean, "sd[S1]": math.sqrt(square - mean**2)})


def test_waits_without_preemption_follow_from_littles_law():
    model = ONE_SERVER[1] | {"arrival_rates": [0.6, 0.4], "service_rates": [4, 1]}
    chain = chains.longest_queue(model, 75)
    truths = {"E[W1]": chain["E[N1]"] / 0.6 - 0.25, "E[W2]": chain["E[N2]"] / 0.4 - 1}
    check_chain(model, chain, [], truths)


@pytest.mark.parametrize("family", ONE_SERVER, ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_a_shared_server_conserves_work(family, seed):
    draw = np.random.default_rng(seed)
    mus, load = draw.uniform(0.5, 3, 2), draw.uniform(0.3, 0.9)
    rates = load * draw.dirichlet([3, 3]) * mus
    model = family | {"arrival_rates": rates.tolist(), "service_rates": mus.tolist()}
    work = exact.work_in_system(rates, [{"rate": mu} for mu in mus])
    check_sum(model, {"E[N1]": 1 / mus[0], "E[N2]": 1 / mus[1]}, work)
    check(model, {"P[L=0]": 1 - load, "E[Y]": work})


def typed(arrival, departure, load, **more):
    return {"family": "birth_death", "arrival": arrival, "departure": departure, "load": load, **more}


JOIN_SHORTEST = ["1 / 2 if n1 == n2 else n1 < n2", "1 / 2 if n1 == n2 else n2 < n1"]


@pytest.mark.parametrize("load", [0.3, 0.9])
def test_the_shortest_queue_typed_as_expressions_equals_the_family(load):
    built_in = estimates(shortest(load, [0.4, 0.6]), USUAL, digits=10)
    model = typed(JOIN_SHORTEST, ["mu", "1 - mu"], load, parameters={"mu": 0.4})
    check(model, {name: estimate.value for name, estimate in built_in.items()}, oracle_error=1e-9)


def test_typed_mmc():
    model = typed(["3"], ["min(n1, c)"], 0.8, parameters={"c": 3})
    check(model, exact.summary(exact.mmc(2.4, 1, 3)))


def test_typed_impatience_is_stable_at_every_load():
    truth = exact.birth_death(lambda n: 2.5, lambda n: 1 + 0.5 * (n - 1), 80)
    check(typed(["1"], ["1 + 0.5 * (n1 - 1)"], 2.5), exact.summary(truth))


def test_typed_interaction_against_the_chain():
    arrival, departure = ["1 / (1 + abs(n1 - n2))", "0.5"], ["max(1, 2 - n2)", "1 + (n1 == 0)"]
    chain = chains.birth_death(
        2, lambda n: [0.7 / (1 + abs(n[0] - n[1])), 0.35], lambda n: [max(1, 2 - n[1]), 1 + (n[0] == 0)], 50
    )
    check_chain(typed(arrival, departure, 0.7), chain, USUAL)


def test_the_stability_limit_is_estimated_where_not_given():
    solved = solve(model_from_dict(typed(JOIN_SHORTEST, ["1", "1.5"], 1.0)))
    assert solved.limit_estimated
    assert solved.stability_limit == pytest.approx(2.5, rel=1e-3)


def test_no_number_is_claimed_beyond_an_estimated_limit():
    try:
        status = estimates(typed(["1"], ["2"], 3.0), ["E[L]"])["E[L]"].status
    except ModelError:
        status = "refused"
    assert status in ("refused", "unreliable")


@pytest.mark.parametrize(
    ("arrival", "departure", "state"),
    [
        (["2 - n1", "1"], ["4", "4 - n2 * 1.5"], r"\(0, ?3\)|n2 ?= ?3"),
        (["1 / abs(n1 - 2)", "1"], ["4", "4"], r"\(2, ?0\)|n1 ?= ?2"),
        (["1", "1"], ["4 * (n2 == 0)", "4 * (n1 == 0)"], r"\(1, ?1\)|n1 ?= ?1, n2 ?= ?1"),
    ],
    ids=["negative", "undefined", "stuck"],
)
def test_a_bad_rate_is_reported_with_its_state(arrival, departure, state):
    with pytest.raises(ModelError, match=state):
        estimates(typed(arrival, departure, 0.5), ["E[L]"])


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (ONE_SERVER[0] | {"arrival_rates": [0.3, 0.3], "service_rates": [1, 2]}, "P[C=1]"),
        (ONE_SERVER[2] | {"arrival_rates": [0.3, 0.3], "service_rates": [1, 2]}, "P[W>1]"),
        # Later arrivals shorten a wait here, so the factorial moments of the queue length do not give it.
        (ONE_SERVER[1] | {"arrival_rates": [0.3, 0.3], "service_rates": [1, 2]}, "sd[W1]"),
        (typed(JOIN_SHORTEST, ["1", "1"], 0.5), "sd[W]"),
        (shortest(1, [1, 1]), "P[block1]"),
        (shortest(1, [1, 1]), "E[N3]"),
    ],
)
def test_a_measure_that_the_model_does_not_determine_is_refused(model, measure):
    assert measure not in model_from_dict(model).offered_measures()
    with pytest.raises(ModelError):
        estimates(model, [measure])
