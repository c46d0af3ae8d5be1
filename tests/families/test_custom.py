"""Moves given as a Python function, which can change, raise, or be slow."""

import itertools
import signal
import time
from fractions import Fraction

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.solver.base import clock


def mm1(service):
    def moves(state):
        yield (state[0] + 1,), 1.0, 1
        if state[0]:
            yield (state[0] - 1,), service(), 0

    return psa.Custom(moves=moves, start=(0,), load=0.5)


def test_a_solution_stays_true_to_the_moves_that_it_was_solved_with():
    solutions = []
    for mu in (1.0, 2.0, 4.0):
        solutions.append(psa.solve(mm1(lambda: mu)))  # noqa: B023 (the mistake under test)
    for mu_then, solution in zip((1.0, 2.0, 4.0), solutions, strict=True):
        load = 0.5 / mu_then
        assert solution.at()["P[N=(2)]"].value == pytest.approx((1 - load) * load**2)


def test_an_answer_that_needs_moves_that_have_changed_is_refused_with_the_cure():
    service = [1.0]
    solution = psa.solve(mm1(lambda: service[0]), loads=[0.5])
    service[0] = 2.0
    with pytest.raises(psa.ModelError, match="bind the variable"):
        solution.at()["P[N=(900)]"]
    service[0] = 1.0
    found = solution.at()["P[N=(900)]"]
    assert abs(found.value - 0.5**901) <= found.error < 1e-20


def test_a_model_that_is_solved_twice_follows_its_function():
    service = [1.0]
    model = mm1(lambda: service[0])
    assert psa.solve(model).at()["E[L]"].value == pytest.approx(1)
    service[0] = 2.0
    assert psa.solve(model).at()["E[L]"].value == pytest.approx(1 / 3)


@pytest.fixture
def ctrl_c():
    """A shell's background job ignores Ctrl-C, and so would the tests in it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_in_any_call_of_the_function_is_a_ctrl_c(ctrl_c):
    calls = itertools.count()
    psa.solve(mm1(lambda: 1 + 0 * next(calls)))
    for when in range(next(calls) - 1, 0, -97):
        calls = itertools.count(1)

        def service(when=when, calls=calls):
            if next(calls) == when:
                signal.raise_signal(signal.SIGINT)
            return 1.0

        with pytest.raises(KeyboardInterrupt):
            psa.solve(mm1(service))


def test_an_error_in_the_function_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        psa.solve(mm1(lambda: 1 / 0))


@pytest.mark.parametrize("seconds_a_call", [1e-3, 1e-4])
def test_a_slow_function_keeps_to_the_time_allowed(monkeypatch, seconds_a_call):
    now = [0.0]

    def read():
        now[0] += 1e-3  # so that time also passes in work that calls the function no more
        return now[0]

    monkeypatch.setattr(time, "monotonic", read)
    monkeypatch.setattr(clock, "_now", read)

    def moves(n):
        now[0] += seconds_a_call
        for j in range(3):
            yield (*n[:j], n[j] + 1, *n[j + 1 :]), 1.0, 1
            if n[j]:
                yield (*n[:j], n[j] - 1, *n[j + 1 :]), 1.0 + j, 0

    psa.solve(psa.Custom(moves=moves, start=(0, 0, 0), load=0.9), max_seconds=15, digits=12)
    assert 5 < now[0] < 15.5


def two_queues(number=float, extra=lambda n: ()):
    def moves(n):
        for j, service in enumerate((2, 4)):
            yield (*n[:j], n[j] + 1, *n[j + 1 :]), number(1), 1
            yield (*n[:j], n[j] - 1, *n[j + 1 :]), number(service if n[j] else 0), 0
        yield from extra(n)

    return psa.Custom(moves=moves, start=(0, 0), load=1)


@pytest.mark.parametrize("number", [int, np.float32, Fraction])
def test_rates_may_be_any_kind_of_number(number):
    found = psa.solve(two_queues(number), terms=30).at()["E[L]"]
    assert abs(found.value - 4 / 3) <= found.error < 1e-3


@pytest.mark.parametrize(
    ("move", "complaint"),
    [
        (((3, 3), -1, 0), "negative or undefined"),
        (((3, 3), float("nan"), 0), "negative or undefined"),
        (((3, 3), 1, 0.5), "the power is 0.5"),
        (((3, 3), 0, -1), "the power is -1"),
        (((3, -1), 1, 0), "is no state"),
        (((3, 2.5), 1, 0), "is no state"),
        (((3,), 1, 0), ""),
        (((3, 3), "fast", 0), ""),
    ],
)
def test_one_bad_move_among_many_good_ones_is_named(move, complaint):
    with pytest.raises(psa.ModelError, match=rf"from the state \(7, 5\).*{complaint}"):
        psa.solve(two_queues(extra=lambda n: [move] * (n == (7, 5))), terms=30)


def batch_server(load):
    def moves(state):
        yield (state[0] + 3,), 1.0, 1
        if state[0]:
            yield (max(state[0] - 5, 0),), 1.0, 0

    return psa.Custom(moves=moves, start=(0,), load=load)


def test_an_overloaded_batch_server_is_called_unstable():
    with pytest.raises(psa.ModelError, match=r"unstable.*below about 1\.66667.*rate 6 and loses only 5"):
        psa.solve(batch_server(2))
    assert psa.solve(batch_server(1.5)).at()["E[L]"].status == "converged"


def test_phases_and_walls_are_not_taken_for_far_states():
    def moves(state):
        """Erlang-2 service with its phase counted as a queue, and a room that ends at exactly 7."""
        n, phase, other = state
        yield (n + 1, phase, other), 1.0, 1
        if n:
            yield ((n, 1, other), (n - 1, 0, other))[phase], 2.0, 0
        if other != 7:
            yield (n, phase, other + 1), 9.0, 1
        if other:
            yield (n, phase, other - 1), 1.0, 0

    solution = psa.solve(psa.Custom(moves=moves, start=(0, 0, 0), load=0.5), loads=[0.5], measures=["E[N1]"])
    assert solution.stability_limit == pytest.approx(1)
    assert solution.at()["E[N1]"].value == pytest.approx(0.5 + 0.25 * 1.5 / (2 * 0.5))  # Pollaczek-Khinchine
