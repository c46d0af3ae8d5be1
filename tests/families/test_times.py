"""Tails and percentiles of the wait and the sojourn, against transforms and closed forms."""

import math

import mpmath
import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.solver.analysis.simulation import simulate
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.methods.tagged_customer import TaggedChain
from psa_explorer.solver.simulation import following
from psa_explorer.solver.solve import solve
from psa_explorer.solver.storage import from_bytes, to_bytes
from tests.families import closed_forms
from tests.families.harness import check, estimates

ERLANG = {"mean": 1, "erlang": 3}
CLASSES = {"family": "queue", "arrival_rates": [0.2, 0.3], "service_rates": [1, 1]}


def tail(transform, t):
    return float(mpmath.invertlaplace(lambda s: (1 - transform(s)) / s, t, method="dehoog", degree=40))


def delayed(s, rate=0.2):
    """The argument of a transform when higher arrivals, with their busy periods, lengthen the time."""
    total = 1 + rate + s
    return s + rate - (total - mpmath.sqrt(total - 2 * rate**0.5) * mpmath.sqrt(total + 2 * rate**0.5)) / 2


def work(s, load=0.5):
    return (1 - load) * (1 + s) / (1 - load + s)


def test_erlang_c():
    waits = closed_forms.mmc(12, 1, 14)[14:].sum()
    sojourn = math.exp(-2) * (1 + waits * (1 - math.exp(-2)))
    truths = {
        "P[W<=1/3]": 1 - waits * math.exp(-2 / 3),
        "p90[W]": math.log(10 * waits) / 2,
        "P[S>2]": sojourn,
    }
    check({"family": "queue", "arrival_rate": 12, "service_rate": 1, "servers": 14}, truths | {"p50[W]": 0})


def test_phase_type_service_at_a_station_and_in_a_network():
    truth = closed_forms.mph1_wait_tail(0.8, ERLANG, 2)
    check({"family": "queue", "arrival_rate": 0.8, "service": ERLANG}, {"P[W>2]": truth})
    network = {"family": "network", "arrivals": [{"rate": 0.8}], "routing": [[0, 1], [0, 0]]}
    check(network | {"service": [ERLANG, {"rate": 2}]}, {"P[W1>2]": truth})
    check(network | {"service": [ERLANG | {"first": ERLANG}, {"rate": 2}]}, {"P[W1>2]": truth})
    check(network | {"service_rates": [1, 2]}, {"P[S2>1]": math.exp(-1.2), "p95[S1]": 5 * math.log(20)})


def test_a_percentile_is_where_the_true_tail_crosses():
    [found] = estimates({"family": "queue", "arrival_rate": 0.8, "service": ERLANG}, ["p99[W]"]).values()
    before, after = (closed_forms.mph1_wait_tail(0.8, ERLANG, found.value + k * found.error) for k in (-1, 1))
    assert found.status == "converged" and before > 0.01 > after


def test_priorities_against_their_transforms():
    waiting = tail(lambda s: work(delayed(s)), 2)
    check(
        CLASSES | {"preemptive": False},
        {"P[W1>2]": 0.5 * math.exp(-1.6), "P[W2>2]": waiting},
        oracle_error=1e-8,
    )
    truths = {
        "P[S2>3]": tail(lambda s: work(delayed(s)) / (1 + delayed(s)), 3),
        # Its own service does not count as waiting, but the interruptions of it do.
        "P[W2>2]": tail(lambda s: work(delayed(s)) / (1 + delayed(s) - s), 2),
    }
    check(CLASSES | {"preemptive": True}, truths, oracle_error=1e-8)


def test_polling_with_one_queue_is_a_vacation_model():
    table = {"family": "polling", "arrival_rates": [0.5], "service_rates": 1, "discipline": "exhaustive"}
    check(
        table | {"switchover": {"mean": 2}},
        {"P[W1>3]": tail(lambda s: work(s) / (1 + 2 * s), 3)},
        oracle_error=1e-8,
    )


POLLING = {"arrival_rates": [0.15, 0.2], "service": [{"mean": 1, "erlang": 2}, {"mean": 0.8}]}
STATION = POLLING | {"servers": 2, "arrival_rates": [0.9, 1.2], "capacity": 5, "patience": {"mean": 2}}


@pytest.mark.parametrize(
    "model",
    [
        psa.Polling(**POLLING, discipline=["gated", {"limit": 2}], switchover={"mean": 0.2}),
        psa.Polling(**POLLING, bernoulli=[0.5, 0], order="random", capacities=[3, 2]),
        psa.Queue(**STATION, preemptive=True),
        psa.Queue(**STATION, preemptive=False),
        psa.Queue(**STATION, preemptive=True, population=[3, 4]),
    ],
)
@pytest.mark.parametrize("time", ["W1", "W2", "S2", "S"])
def test_a_tagged_customer_obeys_littles_law(model, time):
    [customers] = model.measure(f"p50[{time}]").tagged_customers
    passages = TaggedChain.at(customers, model.load, 6, Clock(60))
    value, error = passages.interval(model.measure(f"p50[{time}]").percentile.mean, 0)
    little = solve(model, Request(measures=(f"E[{time}]",))).estimate(f"E[{time}]", model.load)
    assert abs(value - little.value) <= error + little.error < 1e-5 * value


def test_simulated_customers_agree_with_the_transform():
    model = psa.Queue(arrival_rates=[0.2, 0.3], service_rates=1, preemptive=True)
    found = simulate(model, 0.5, ["P[W2>2]", "p90[W1]"], events=1_000_000)
    truths = tail(lambda s: work(delayed(s)) / (1 + delayed(s) - s), 2), math.log(2) / 0.8
    for interval, truth in zip(found.values(), truths, strict=True):
        assert abs(interval.value - truth) <= 2.5 * interval.half_width < 0.3 * truth


def test_many_polled_queues_are_followed_by_simulation(monkeypatch):
    """With equal service rates and no switch-over, the mean wait is that of M/M/1."""
    model = psa.Polling(arrival_rates=[0.1] * 7, service_rates=1, discipline={"limit": 1})
    monkeypatch.setattr(following, "_MOST_BATCHES", 300)
    solved = solve(model, Request(measures=("p95[W]",)))
    found = solved.estimate("p95[W]", 0.7)
    assert found.method == "simulation" and found.error < 0.2 * found.value
    mean = solved.stand_ins[0].values(model.measure("p95[W]").percentile.mean, np.array([model.load]))
    assert abs(mean.values[0] - 0.7 / 0.3) <= mean.errors[0] < 0.3


def test_a_followed_tail_covers_the_curve_and_survives_the_cache():
    model, loads = psa.Queue(arrival_rate=0.8, service=ERLANG), np.linspace(0.1, 0.95, 23)
    solved = from_bytes(to_bytes(solve(model, Request(measures=("P[W>2]",), whole_curve=True))))
    curve, truths = solved.curve("P[W>2]", loads), [closed_forms.mph1_wait_tail(x, ERLANG, 2) for x in loads]
    assert (abs(curve.values - truths) <= curve.errors).all() and (curve.errors < 0.1 * curve.values).all()


def test_with_given_terms_a_followed_tail_says_that_it_has_no_series():
    found = psa.solve(psa.Queue(arrival_rate=0.8, service=ERLANG), terms=20).at()["P[W>2]"]
    assert found.status == "unreliable" and "no series" in found.note
