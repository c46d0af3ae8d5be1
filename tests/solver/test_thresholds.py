"""Thresholds are found from the weights and the moves themselves."""

import math

import numpy as np
import pytest
from scipy import special

import psa_explorer as psa
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.measures.thresholds import profile
from psa_explorer.solver.solve import solve
from psa_explorer.solver.stability.move_thresholds import threshold_of_moves


@pytest.mark.parametrize(
    ("weight", "least", "most"),
    [
        (lambda n: n**8 - 3 * n, 0, 0),
        (np.sqrt, 0, 4),
        (lambda n: 1e-30 * (n > 70), 71, 71),
        (lambda n: np.where(n < 50, 1.0, -1.0), 50, 50),
        (lambda n: n**2 + (n > 120), 121, 121),
        (lambda n: special.gammaincc(n + 1, 100), 100, 120),
        (lambda n: np.minimum(n, 1e7), 1e7, 1e8),
        (lambda n: n % 7, 1e6, math.inf),
        (lambda n: n == 777, math.inf, math.inf),  # never seen, which proves nothing
    ],
)
def test_the_last_threshold_of_a_weight(weight, least, most):
    assert least <= profile(weight).threshold <= most


def test_a_number_in_an_expression_is_looked_at():
    assert profile(lambda n: n + (n == 54321), marks=(54321,)).threshold == 54322


def test_a_threshold_is_counted_in_the_chains_own_orders():
    model = psa.ShortestQueue(arrival_rate=2, service_rates=[1] * 4)
    [evaluator] = solve(model, Request(terms=40)).series.evaluators
    # Some queue holds 6 once the three others hold 5, and 40 terms reach only 10.
    [seen], [unseen] = model.measure("P[N1>5]").parts, model.measure("P[N1>20]").parts
    assert evaluator.horizon.threshold_order(seen) == 21
    assert evaluator.horizon.threshold_order(unseen) == 81


@pytest.mark.parametrize(
    "model",
    [
        psa.Queue(arrival_rate=30, service_rate=1, servers=40),
        psa.Queue(arrival_rate=30, service_rate=1, servers=400, patience={"mean": 2}),
        psa.Queue(arrival_rate=3, service={"mean": 1, "scv": 3}, servers=12),
        psa.Queue(arrival_rates=[2, 3], service_rates=[1, 2], servers=9, preemptive=True),
        psa.Polling(arrival_rates=[0.3, 0.3], service_rates=[1, 2], discipline=[{"limit": 15}, "exhaustive"]),
        psa.Network(
            arrivals=[{"rate": 5}],
            service=[{"rate": 9}, {"rate": 1, "servers": 20}],
            routing=[[0, 1], [0, 0]],
        ),
        psa.ShortestQueue(arrival_rate=1, service_rates=[1, 2]),
        psa.CoupledProcessors(arrival_rates=[0.2, 0.3], service_rates=[1, 2]),
        psa.LongestQueue(arrival_rates=[0.2, 0.3], service_rates=[1, 2]),
    ],
    ids=repr,
)
def test_what_a_family_reads_off_its_keys_is_what_its_moves_show(model):
    assert abs(threshold_of_moves(model.rule(model.load)) - model.threshold) <= 3


def test_a_family_that_states_no_threshold_is_guarded():
    class Forgetful(psa.Queue):
        def __init__(self, *, arrival_rate, servers):
            self._keys["service_rate"] = 1
            super().__init__(arrival_rate=arrival_rate, service_rate=1, servers=servers)
            del self.threshold, self.plateau

    found = psa.solve(Forgetful(arrival_rate=95, servers=100), terms=60, measures=["E[L]"]).at()["E[L]"]
    assert found.status == "unreliable"  # the first 100 terms are those of M/M/∞, whose mean is 95
