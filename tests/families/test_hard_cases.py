"""Models whose series look settled long before they are. The solver must answer, and be right."""

import pytest

from tests.families import chains
from tests.families import closed_forms as exact
from tests.families.harness import estimates
from tests.families.test_networks import network, renewal
from tests.families.test_parallel_queues import shortest, typed
from tests.families.test_polling import polling

ONE, WILD, WILDER = {"mean": 1}, {"mean": 1, "scv": 30}, {"mean": 1, "scv": 200}


def one_queue(load, deaths):
    return exact.summary(exact.birth_death(lambda n: load, deaths, 1500))


def many_servers(c):
    return exact.summary(exact.mmc(0.9 * c, 1, c))


CASES = {
    "20 servers": (network([(18, [1])], [ONE | {"servers": 20}]), many_servers(20)),
    "150 servers": (network([(135, [1])], [ONE | {"servers": 150}]), many_servers(150)),
    "150 typed servers": (typed(["150"], ["min(n1, 150)"], 0.9), many_servers(150)),
    "batches of 50": (network([(0.012, [50])], [ONE]), exact.mg1_batches([(0.012, 50)], ONE)),
    "a rare batch of 100": (
        network([(0.5, [1]), (1e-4, [100])], [ONE]),
        exact.mg1_batches([(0.5, 1), (1e-4, 100)], ONE),
    ),
    "a threshold at 100": (
        typed(["1"], ["1 if n1 < 100 else 5"], 0.97),
        one_queue(0.97, lambda n: 1 if n < 100 else 5),
    ),
    "a slow band": (
        typed(["1"], ["0.001 if 40 <= n1 <= 43 else 1"], 0.5),
        one_queue(0.5, lambda n: 0.001 if 40 <= n <= 43 else 1),
    ),
    "far tails": (shortest(0.9, [1]), {"P[N1>40]": 0.9**41, "P[N1>300]": 0.9**301}),
    "a far tail of the wait": (shortest(0.9, [1]), {"P[W>500]": exact.mph1_wait_tail(0.9, ONE, 500)}),
    "bursty arrivals": (network(renewal(WILD, [1]), [{"rate": 1.25}]), exact.gm1(WILD, 1.25)),
    "burstier arrivals": (network(renewal(WILDER, [1]), [{"rate": 1 / 0.97}]), exact.gm1(WILDER, 1 / 0.97)),
    "wild service": (polling([0.8], [WILD], ["gated"]), exact.mg1(0.8, WILD)),
    "load 0.9999": (polling([0.9999], [ONE], [{"limit": 1}]), exact.mg1(0.9999, ONE)),
    "load 1e-6": (polling([1e-6], [ONE], [{"limit": 1}]), exact.mg1(1e-6, ONE)),
    "nanoseconds": (polling([8e8], [{"mean": 1e-9}], ["exhaustive"]), exact.mg1(8e8, {"mean": 1e-9})),
    "a queue that nobody joins": (polling([0, 0.7], [ONE] * 2, ["gated"] * 2), {"E[N1]": 0, "E[W2]": 7 / 3}),
    "a buffer of 2000": (
        shortest(1.02, [1], capacities=[2000]),
        exact.summary(exact.mmc(1.02, 1, 1, capacity=2000)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_no_claim_is_wrong(case):
    model, truths = CASES[case]
    for name, found in estimates(model, truths, max_seconds=20).items():
        assert found.error is not None and found.error <= 1e-3 * truths[name] + 1e-12, (name, found)
        assert abs(found.value - truths[name]) <= found.error + 1e-10 * truths[name], (name, truths[name])


def test_a_threshold_away_from_the_axes_and_the_diagonal():
    model = typed(["1", "1"], ["9 if n2 == 3 and n1 > 35 else 1", "2"], 0.9)
    chain = chains.birth_death(
        2, lambda n: [0.9, 0.9], lambda n: [9 if n[1] == 3 and n[0] > 35 else 1, 2], capacities=[110, 35]
    )
    found = estimates(model, ["E[N1]"], max_seconds=20)["E[N1]"]
    assert found.status == "converged"
    assert abs(found.value - chain["E[N1]"]) <= found.error + 1e-7
