"""Rates that turn far from empty, where no series can see. The truths are from the product formula, in mpmath."""

import itertools
import math

import mpmath
import pytest

import psa_explorer as psa
from psa_explorer.cli import main
from psa_explorer.model_file import write_model

SLOWDOWN = "1 / (1 + 0.01 * n1)"
TIMEOUTS = "1 / (1 + 0.01 * n1) + 0.00005 * (n1 - 1)"
SHORT_TIMEOUTS = "1 / (1 + 0.1 * n1) + 0.001 * (n1 - 1)"
CALL_CENTRE = "min(n1, 10) + 0.05 * max(n1 - 10, 0)"
SHORTEST = ["0.5 if n1 == n2 else n1 < n2", "0.5 if n1 == n2 else n2 < n1"]


def rate(text):
    return eval(f"lambda n1: {text}")


def mean(arrival, departure, states=20_000):
    leaving = rate(departure)
    steps = (mpmath.mpf(arrival) / leaving(n) for n in range(1, states))
    weights = list(itertools.accumulate(steps, lambda a, b: a * b, initial=1))
    return float(mpmath.fdot(range(states), weights) / mpmath.fsum(weights))


def typed(arrival, departure, load=1, **keys):
    return psa.BirthDeath(arrival=arrival, departure=departure, load=load, **keys)


def coded(arrival, departure, load=1, **keys):
    """Independent queues as a Python function."""
    leaving = [rate(text) for text in departure]

    def moves(n):
        for j in range(len(n)):
            yield (*n[:j], n[j] + 1, *n[j + 1 :]), arrival[j], 1
            if n[j]:
                yield (*n[:j], n[j] - 1, *n[j + 1 :]), leaving[j](n[j]), 0

    return psa.Custom(moves=moves, start=(0,) * len(arrival), load=load, **keys)


def holds(model, name, truth):
    found = psa.solve(model, loads=[model.load], measures=[name], max_seconds=120).at()[name]
    assert found.status == "converged", found
    assert abs(found.value - truth) <= found.error + 1e-12 * truth, (found, truth)
    return found


STABLE = [
    (0.3, TIMEOUTS),
    (15, CALL_CENTRE),
    (1.2, "1 if n1 < 100 else 2"),
    (1.2, "1 if n1 < 5000 else 2"),
    (0.95, "0.001 if 400 <= n1 <= 403 else 1"),
    (0.99, "1 if n1 < 500 else 5"),
    (0.5, "0.4 if 100 <= n1 < 420 else 1"),
]


@pytest.mark.parametrize("make", [typed, coded])
@pytest.mark.parametrize(("arrival", "departure"), STABLE)
def test_one_queue_is_solved_wherever_its_probability_lies(make, arrival, departure):
    holds(make([arrival], [departure]), "E[L]", mean(arrival, departure))


def test_a_hidden_steady_state_is_explained_and_the_series_alone_claims_nothing():
    found = holds(typed([0.3], [TIMEOUTS]), "E[L]", mean(0.3, TIMEOUTS))
    assert found.method == "exact" and "near empty for a very long time" in found.note
    alone = psa.solve(typed([0.3], [TIMEOUTS]), terms=100).at()["E[L]"]
    assert alone.status == "unreliable" and "near empty for a very long time" in alone.note


def test_every_load_of_one_solution_is_right():
    loads = [0.2, 0.55, 0.7, 0.75, 1.5]
    curve = psa.solve(typed([0.3], [TIMEOUTS])).curve("E[L]", loads)
    assert curve.values == pytest.approx([mean(0.3 * load, TIMEOUTS) for load in loads], rel=1e-9)
    assert (curve.methods[0], curve.methods[-1]) == ("series", "exact") and "by exact" in repr(curve)


@pytest.mark.parametrize(
    "model",
    [
        typed([0.5], [SLOWDOWN]),
        coded([0.5], [SLOWDOWN]),
        typed([0.5], ["1 / (1 + 1e-7 * n1)"]),
        typed([0.5], ["1 if n1 < 1e6 else 0.49"]),
        typed([0.5], ["max(0, 1 - 0.0001 * n1)"]),
        typed(["0.5 + 0.0001 * n1"], [1]),
        typed([1.3], ["0.2 if n1 % 2 else 8"]),
        typed([0.5, 0.5], [SLOWDOWN, 1]),
        coded([0.5, 0.5], ["1", SLOWDOWN]),
        typed([0.4, 0.4], ["1 / (1 + 0.01 * n2)", SLOWDOWN]),
        typed([0.4, 0.4], ["0.3 if min(n1, n2) > 200 else 1"] * 2),
        typed([0.4, 0.5], ["0.01 if n1 > 300 and n2 < 3 else 1", 1]),
        typed(SHORTEST, [0.2, 0.8], 1.05),
        typed(SHORTEST, ["1 / (1 + 0.002 * n1)", "1 / (1 + 0.002 * n2)"]),
        typed([0.2] * 3, [1, 1, "1 / (1 + 0.001 * n3)"]),
    ],
)
def test_a_model_without_a_steady_state_is_refused_with_the_evidence(model):
    with pytest.raises(psa.ModelError, match=r"unstable.*still gains? \w+ at rate"):
        psa.solve(model)


def test_the_limit_of_one_queue_is_exact():
    assert psa.solve(typed([1.2], ["1 if n1 < 200 else 2"])).stability_limit == pytest.approx(
        5 / 3, rel=1e-12
    )
    assert psa.solve(typed([15], [CALL_CENTRE])).stability_limit == math.inf
    # Rates with a period count by their geometric mean.
    assert psa.solve(typed([1], ["0.2 if n1 % 2 else 8"])).stability_limit == pytest.approx(math.sqrt(1.6))
    holds(typed([1.2], ["0.2 if n1 % 2 else 8"]), "E[L]", mean(1.2, "0.2 if n1 % 2 else 8"))
    holds(
        typed([1.2], ["1 if n1 < 200 else 2"], stability_limit=5 / 3),
        "E[L]",
        mean(1.2, "1 if n1 < 200 else 2"),
    )
    # At its limit, but with weights that fall as n^−12: E[L] = 1/10.
    holds(typed([1], ["1 + 12 / n1"]), "E[L]", 0.1)


def test_a_capacity_does_not_hide_the_far_states():
    holds(typed([0.5], [SLOWDOWN], capacities=[2000]), "E[L]", mean(0.5, SLOWDOWN, 2001))
    two = typed([0.3, 0.5], ["1 / (1 + 0.05 * n1)", 1], capacities=[150, 60])
    holds(two, "E[N1]", mean(0.3, "1 / (1 + 0.05 * n1)", 151))


@pytest.mark.parametrize("make", [typed, coded])
@pytest.mark.parametrize(("arrival", "departure"), [(0.3, SHORT_TIMEOUTS), (15, CALL_CENTRE)])
def test_two_queues_get_the_right_number(make, arrival, departure):
    holds(make([arrival, 0.2], [departure, "1"]), "E[N1]", mean(arrival, departure))


def test_where_nothing_reaches_the_far_states_nothing_is_claimed_and_the_note_says_why():
    model = typed([0.3] * 4, [TIMEOUTS, 1, 1, 1])
    found = psa.solve(model, loads=[1], max_seconds=2).at()["E[N1]"]
    assert found.status == "unreliable" and "queue 1 drains" in found.note


@pytest.mark.slow
def test_a_pole_alone_never_makes_a_model_unstable():
    model = typed([1.2] + [0.1] * 3, ["1 if n1 < 9 else 2", 1, 1, 1])
    found = psa.solve(model, terms=20, max_seconds=4).at()["E[N1]"]
    assert found.error is None or abs(found.value - mean(1.2, "1 if n1 < 9 else 2")) <= found.error
    assert model.unstable_from == pytest.approx(5 / 3)


def test_the_limit_of_coupled_processors_is_that_of_the_induced_chain():
    # While queue 1 is long, queue 2 is M/M/1 at load 0.3ρ: 0.5ρ = 0.3ρ + 1.5 (1 − 0.3ρ).
    model = typed([0.5, 0.3], ["1 if n2 else 1.5", "1 if n1 else 1.2"])
    assert psa.solve(model, terms=20).stability_limit == pytest.approx(1.5 / 0.65, rel=1e-8)


def test_check_refuses_the_unstable_and_does_not_contradict_the_hidden(tmp_path, capsys):
    for departure, arrival, status in ((SLOWDOWN, 0.5, 2), (TIMEOUTS, 0.3, 0)):
        (tmp_path / "m.toml").write_text(write_model(typed([arrival], [departure])))
        assert main(["check", str(tmp_path / "m.toml"), "--measure", "E[L]", "--events", "100000"]) == status
    assert "5653.3067" in capsys.readouterr().out
