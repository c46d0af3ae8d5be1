"""The measures that people ask for, as books write them, in every family that determines them."""

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.solver.models import model_from_dict
from tests.families import chains
from tests.families.harness import check

MM1 = {"family": "queue", "arrival_rate": 3, "service_rate": 4}
STREAMS = {"arrival_rates": [0.3, 0.4], "service_rates": [1, 2]}
FAMILIES = {
    "polling": STREAMS | {"bernoulli": [0.5, 0], "capacities": [4, 3]},
    "longest_queue": STREAMS | {"capacities": [4, 3]},
    "coupled_processors": STREAMS | {"capacities": [4, 3]},
    "shortest_queue": {"arrival_rate": 1.5, "service_rates": [1, 1], "capacities": [3, 3]},
}


@pytest.mark.parametrize("family", FAMILIES)
def test_flows_and_expressions_of_the_state(family):
    table = {"family": family} | FAMILIES[family]
    chain = getattr(chains, family)(table)
    (one, other), p = chain.counts.T, chain.p
    if family == "shortest_queue":
        lost, offered, busy = 1.5 * chain["P[L=6]"], 1.5, chain["P[N1>0]"]
    else:
        lost, offered, busy = 0.3 * chain["P[N1=4]"] + 0.4 * chain["P[N2=3]"], 0.7, chain["P[L>0]"]
    truths = {
        "throughput": offered - lost,
        "P[block]": lost / offered,
        "P[busy]": busy,
        "E[max(N1,N2)]": p @ np.maximum(one, other),
        "P[N1>N2]": p @ (one > other),
        "P[N1 > 1 and N2 < 2]": p @ ((one > 1) & (other < 2)),
        "sd[N1 - 2*N2]": np.cov(one - 2 * other, aweights=p, ddof=0) ** 0.5,
        "E[exp(-N1) * sqrt(N2)]": p @ (np.exp(-one) * other**0.5),
        "E[L] / throughput": chain["E[L]"] / (offered - lost),
        "p90[L]": np.searchsorted(np.cumsum(np.bincount(one + other, p)), 0.9),
    }
    if family != "coupled_processors":
        truths["E[Q]"] = chain["E[L]"] - busy * (2 if family == "shortest_queue" else 1)
    check(table, truths)


def test_names_as_books_write_them():
    truths = {"L": 3, "Lq": 2.25, "Wq": 0.75, "E[N]": 3, "E(W)": 0.75, "P(Q = 0)": 1 - 0.75**2, "e[s]": 1}
    check(MM1, truths | {"P[W<=1/3]": 1 - 0.75 * np.exp(-1 / 3), "p99.9[N1]": 24, "P[busy]": 0.75})


def test_a_percentile_on_a_tie_is_the_lower_value():
    check(MM1 | {"arrival_rate": 2}, {"p50[L]": 0, "p75[L]": 1, "p75.1[L]": 2})


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("W", r"wait in some books.*E\[W\].*E\[S\]"),
        ("P[abandon]", "no patience"),
        ("p100[W]", "between 0 and 100"),
        ("E[2**L]", "may be infinite"),
        ("E[W + L]", "belongs to a customer"),
        ("E[orbit]", "no variable orbit"),
    ],
)
def test_refused_names(name, words):
    with pytest.raises(psa.ModelError, match=words):
        model_from_dict(MM1).measure(name)


def test_an_expression_that_is_undefined_names_the_state():
    with pytest.raises(psa.ModelError, match="undefined at L = 0"):
        check(MM1, {"E[1/L]": 0})


def test_queues_can_have_names():
    model = psa.Polling(**STREAMS, discipline="exhaustive", names=["voice", "data"])
    found = psa.solve(model).at()
    assert "(data)" in model.measure("E[W2]").meaning
    assert found["E[voice + data]"].value == pytest.approx(found["E[L]"].value, rel=1e-6)
