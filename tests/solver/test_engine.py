"""The chain and the recurrence: their two ways of addressing states, their precisions, and their reuse."""

import random
import threading
from dataclasses import replace

import numpy as np
import pytest

from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine import cores, draining, lattice, reuse
from psa_explorer.solver.engine.chain import SearchedChain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.lattice import LatticeChain
from psa_explorer.solver.engine.precision import DOUBLE, EXTENDED
from psa_explorer.solver.engine.recurrence import Recurrence
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.measures.tallies import SPREAD
from psa_explorer.solver.models import CoupledProcessors, Polling, ShortestQueue
from psa_explorer.solver.solve import solve
from psa_explorer.solver.summation.mapping import Mapping

CYCLING = {"alpha": [0.3, 0.7], "generator": [[-3, 2], [1, -2]]}
LATTICES = [
    Polling(arrival_rates=[0.2, 0.1, 0.3], service_rates=[1, 2, 3], bernoulli=[0, 0.4, 1]),
    Polling(arrival_rates=[0.1, 0.1, 0.1], service_rates=[1, 2, 3], bernoulli=[0, 0.4, 1], order="random"),
    Polling(
        arrival_rates=[0.1, 0.2],
        service=[CYCLING, {"mean": 1}],
        bernoulli=[0.5, 0],
        switchover=[CYCLING, {"mean": 0}],
    ),
    CoupledProcessors(arrival_rates=[0.1, 0.2, 0.1, 0.3], service_rates=[1, 2, 3, 4], weights=[1, 2, 1, 3]),
    Polling(
        arrival_rates=[0.1, 0.2],
        service=[{"mean": 1, "erlang": 2}, CYCLING],
        discipline=[{"limit": 3}, "exhaustive"],
    ),
    Polling(
        arrival_rates=[0.1] * 3,
        service_rates=2,
        discipline={"limit": 2},
        switchover={"mean": 0.1},
        order="random",
    ),
]


def nothing():
    pass


def coefficients(model, chain, stages, precision=DOUBLE, parts=0):
    recurrence = Recurrence(chain, Mapping.infinite(2), Columns(model.groups, [SPREAD]), precision)
    for terms in stages:
        chain.extend(terms, precision, nothing)
        recurrence.extend(terms, nothing)
    return np.concatenate([tally[parts] for tally in recurrence.expansion(1, 0).tallies.values()], axis=-1)


def searched(model):
    return SearchedChain(Search(model.rule(1.0)))


@pytest.mark.parametrize("model", LATTICES)
def test_arithmetic_addresses_give_what_a_search_gives(model):
    by_arithmetic = coefficients(model, LatticeChain(model.rule(1.0)), [14])
    assert by_arithmetic == pytest.approx(coefficients(model, searched(model), [14]), abs=1e-12)


@pytest.mark.parametrize("seed", range(60))
def test_any_mixture_of_limits_and_switch_overs_gives_what_a_search_gives(seed):
    draw = random.Random(seed)
    queues, times = draw.choice([2, 3]), [{"mean": 1}, {"mean": 1, "erlang": 2}, CYCLING]
    visits = [{"limit": 1}, {"limit": 2}, {"limit": 4}, {"bernoulli": 0.5}, "exhaustive"]
    model = Polling(
        arrival_rates=[0.02] * queues,
        service=draw.choices(times, k=queues),
        discipline=draw.choices(visits, k=queues),
        switchover=draw.choices([*times, {"mean": 0}, {"mean": 0}], k=queues) if seed % 2 else None,
        order=draw.choice(["cyclic", "random"]),
    )
    by_arithmetic = coefficients(model, LatticeChain(model.rule(0.2)), [9], EXTENDED, parts=[0, 1])
    by_search = coefficients(model, SearchedChain(Search(model.rule(0.2))), [9], EXTENDED, parts=[0, 1])
    # With the low parts, since a number halfway between two floats may have either as its high part.
    assert abs((by_arithmetic - by_search).sum(axis=0)).max() < 1e-25


@pytest.mark.parametrize("make", [searched, lambda model: LatticeChain(model.rule(1.0))])
def test_a_series_extended_in_stages_is_the_same_series(make):
    model = LATTICES[2]
    whole = coefficients(model, make(model), [20], EXTENDED)
    assert coefficients(model, make(model), [1, 5, 6, 20], EXTENDED) == pytest.approx(whole, abs=1e-25)
    assert coefficients(model, make(model), [20], DOUBLE) == pytest.approx(whole, abs=1e-12)


@pytest.mark.parametrize("make", [searched, lambda model: LatticeChain(model.rule(1.0))])
@pytest.mark.parametrize("model", [LATTICES[0], LATTICES[2]])
def test_sharing_between_cores_changes_nothing(monkeypatch, make, model):
    alone = coefficients(model, make(model), [15], EXTENDED, parts=[0, 1])
    monkeypatch.setattr(cores, "_CORES", 3)
    for module in (cores, draining, lattice):
        monkeypatch.setattr(module, "SMALLEST_SHARE", 10)
    monkeypatch.setattr(lattice, "_LARGE_LEVEL", 60)
    shared = coefficients(model, make(model), [15], EXTENDED, parts=[0, 1])
    assert abs((shared - alone).sum(axis=0)).max() < 1e-25


def test_a_search_is_reused_for_other_rates_but_not_for_other_moves():
    def model(rates, **more):
        return ShortestQueue(arrival_rate=1, service_rates=rates, **more)

    first, second = model([1, 2, 3]), model([3, 1, 1.5], weights=[1, 5, 2])
    search = Search(first.rule(1.0))
    search.extend(20, nothing)
    reuse.keep(search)
    assert reuse.search_for(second.rule(1.0)) is search
    reused = coefficients(second, SearchedChain(search), [15, 25])
    assert reused == pytest.approx(coefficients(second, searched(second), [25]), abs=1e-12)
    for other in (model([1, 1, 3]), model([1, 2, 3], capacities=[2, 2, 2])):
        search = Search(first.rule(1.0))
        search.extend(20, nothing)
        reuse.keep(search)
        assert reuse.search_for(other.rule(1.0)) is not search


def test_solves_in_parallel_threads_do_not_disturb_one_another():
    models = [ShortestQueue(arrival_rate=2, service_rates=[1, 1 + k / 4, 2]) for k in (1, 2, 3)] * 2
    request, found = replace(Request(), terms=45, G=1), {}

    def work(i):
        found[i] = solve(models[i], request).estimate("E[L]", 0.5).value

    threads = [threading.Thread(target=work, args=(i,)) for i in range(len(models))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [found[i] for i in range(6)] == [
        solve(model, request).estimate("E[L]", 0.5).value for model in models
    ]
