"""The plain recurrence against exact series, and the fast recurrence against the plain one."""

import decimal
import functools
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from psa_explorer import CoupledProcessors, Network, Polling, Queue, ShortestQueue
from psa_explorer.solver.base.errors import DoesNotDrain
from psa_explorer.solver.engine import plain
from psa_explorer.solver.engine.chain import SearchedChain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.lattice import LatticeChain
from psa_explorer.solver.engine.moves import reader
from psa_explorer.solver.engine.precision import DOUBLE, EXTENDED
from psa_explorer.solver.engine.recurrence import Recurrence
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.measures.tallies import TOTAL, length
from psa_explorer.solver.summation.mapping import Mapping


def mm2(state):
    (n,) = state
    return [((n + 1,), 2, 1), ((n - 1,), min(n, 2), 0)]


def mm2_mean(G, M):
    """E[L] = 1/(1 − ρ) − 1/(1 + ρ). In θ, each of the two is a geometric series."""
    return [0] + [(1 + ((G - 1) / (G + 1)) ** (m - 1)) / (1 + G) for m in range(1, M + 1)]


@pytest.mark.parametrize("G", [Fraction(0), Fraction(2), Fraction(1, 3)])
def test_fractions_give_the_exact_series_of_mm2(G):
    mean = sum(n * series for (n,), series in plain.coefficients(mm2, (0,), 20, G, Fraction).items())
    assert mean.tolist() == mm2_mean(G, 20)
    assert {type(each) for each in mean} == {Fraction}


@pytest.mark.parametrize("number", [float, Decimal, mpmath.mpf])
def test_other_types_of_number_are_kept(number):
    mean = sum(n * series for (n,), series in plain.coefficients(mm2, (0,), 12, 2, number).items())
    assert all(isinstance(each, number) for each in mean)
    assert mean.astype(float) == pytest.approx(np.array(mm2_mean(Fraction(2), 12), float), abs=1e-13)


def test_alternating_service_meets_the_checks_of_blanc_1990():
    a, mu, G = (Fraction(4, 5), Fraction(2, 5)), (1, 2), Fraction(2)

    def moves(state):
        n1, n2, h = state
        yield (n1 + 1, n2, h if n1 + n2 else 0), a[0], 1
        yield (n1, n2 + 1, h if n1 + n2 else 1), a[1], 1
        if n1 + n2:
            n = n1 - (h == 0), n2 - (h == 1)
            yield (*n, 1 - h if n[1 - h] else h if n[h] else 0), mu[h], 0

    p = plain.coefficients(moves, (0, 0, 0), 7, G, Fraction)
    assert p[0, 0, 0].tolist() == [1] + [-((G / (1 + G)) ** (k - 1)) / (1 + G) for k in range(1, 8)]  # (3.12)
    # (3.10), where ρ/(1 − ρ) = θ/((1 + G)(1 − θ))
    work = sum((Fraction(n1, mu[0]) + Fraction(n2, mu[1])) * series for (n1, n2, _), series in p.items())
    assert work.tolist() == [0] + [(a[0] / mu[0] ** 2 + a[1] / mu[1] ** 2) / (1 + G)] * 7


def test_a_move_may_have_a_higher_power_of_the_load():
    def moves(state):
        """M/M/1 at load ρ², whose mean is ρ² + ρ⁴ + …"""
        (n,) = state
        return [((n + 1,), 1, 2), ((n - 1,), min(n, 1), 0)]

    p = plain.coefficients(moves, (0,), 6, number=Fraction)
    assert sum(n * series for (n,), series in p.items()).tolist() == [0, 0, 1, 0, 1, 0, 1]


def test_a_chain_that_does_not_drain_is_refused():
    def moves(state):
        (n,) = state
        return [((n + 1,), 1, 1), ((n - 1,), n > 1, 0)]

    with pytest.raises(DoesNotDrain, match=r"does not lead to \(0,\)"):
        plain.coefficients(moves, (0,), 4)


CYCLING = {"alpha": [0.3, 0.7], "generator": [[-3, 2], [1, -2]]}
LATTICES = {
    "bernoulli": Polling(arrival_rates=[0.2, 0.1, 0.3], service_rates=[1, 2, 3], bernoulli=[0, 0.4, 1]),
    "switch-over": Polling(
        arrival_rates=[0.1, 0.2],
        service=[CYCLING, {"mean": 1}],
        discipline=[{"limit": 2}, "exhaustive"],
        switchover=[CYCLING, {"mean": 0}],
    ),
    "coupled": CoupledProcessors(arrival_rates=[0.1, 0.2, 0.1], service_rates=[1, 2, 3], weights=[1, 2, 4]),
}
MODELS = LATTICES | {
    "like queues": ShortestQueue(arrival_rate=2, service_rates=[1, 1, 2]),
    "finite": Queue(arrival_rate=1, service=CYCLING, servers=2, capacity=4),
    "batches": Network(
        arrivals=[{"rate": 0.1, "batch": [2, 1]}], service_rates=[1, 2], routing=[[0, 0.5], [0.25, 0]]
    ),
}
PATHS = {"searched": lambda rule: SearchedChain(Search(rule)), "lattice": LatticeChain}
# The fast code holds 1/(1 + G) as a float, which is exact for this G.
M, G = 6, 3


@functools.cache
def plain_series(name):
    rule = MODELS[name].series_rule(0.5)
    return plain.coefficients(reader(rule), rule.start, M, G, Decimal)


@pytest.mark.parametrize(
    ("precision", "tolerance"), [(DOUBLE, 1e-13), (EXTENDED, 1e-27)], ids=["double", "extended"]
)
@pytest.mark.parametrize(
    ("name", "path"), [(name, "searched") for name in MODELS] + [(name, "lattice") for name in LATTICES]
)
def test_the_fast_recurrence_gives_what_the_plain_one_gives(name, path, precision, tolerance):
    model = MODELS[name]
    chain = PATHS[path](model.series_rule(0.5))
    recurrence = Recurrence(chain, Mapping.infinite(G), Columns(model.groups, []), precision)
    recurrence.extend(chain.extend(M, precision, lambda: None), lambda: None)
    tallies = recurrence.expansion(0.5, 0).tallies
    exactly = np.vectorize(Decimal, otypes=[object])
    with decimal.localcontext(prec=50):
        # The tally of a group of like queues is the sum of their distributions.
        expected = {
            tally: np.full(tallies[tally][0].shape, Decimal(0))
            for tally in (TOTAL.name, *(length(group).name for group in model.groups))
        }
        for state, series in plain_series(name).items():
            expected[TOTAL.name][:, sum(state[: model.queues])] += series
            for queue in range(model.queues):
                expected[length(model.group_of(queue)).name][:, state[queue]] += series
        for tally, wanted in expected.items():
            high, low, _ = tallies[tally]
            assert abs(exactly(high) + exactly(low) - wanted).max() < tolerance
