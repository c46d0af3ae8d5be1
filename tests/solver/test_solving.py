"""Tuning, limits, cancelling, storage and the summation settings."""

import itertools
import re
import tracemalloc

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

import psa_explorer as psa
from psa_explorer.solver import solve as solving
from psa_explorer.solver import storage
from psa_explorer.solver.balance.generator import Generator
from psa_explorer.solver.base import clock
from psa_explorer.solver.base.errors import Cancelled, ModelError, NotStored
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import BirthDeath, Network, Polling, ServiceCoupled, ShortestQueue
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solve import solve

TABLE_1 = Polling(arrival_rates=[0.64, 0.32], service_rates=[1, 2], bernoulli=[0, 0])
E_N1 = 3.27159431  # Blanc 1990, table 1, to 1e-8
LOOP = Network(arrivals=[{"rate": 0.3, "batch": [1, 0]}], service_rates=[1, 1], routing=[[0, 1], [0.5, 0]])
ASSEMBLY = ServiceCoupled(arrival_rates=[1, 1.3, 1.6], service_rate=1.5, capacities=[6, 5, 4])
MANY_SERVERS = BirthDeath(arrival=["80", "0.1"], departure=["min(n1, 80)", "1"], load=0.9)


def polling(queues, **more):
    keys = {"discipline": [{"limit": 1}] * queues} | more
    return Polling(arrival_rates=[0.9 / queues] * queues, service_rates=[1] * queues, **keys)


def test_more_digits_take_more_terms_and_no_more_than_needed():
    few, many = (solve(TABLE_1, Request(digits=digits, measures=["E[N1]"])) for digits in (2, 10))
    assert few.terms < many.terms < 200
    assert many.estimate("E[N1]", 0.8).status == "converged"
    assert many.estimate("E[N1]", 0.8).value == pytest.approx(E_N1, abs=1e-8)


@pytest.mark.parametrize("G", [0, 0.5, 2, 8, 200])
@pytest.mark.parametrize("terms", [3, 15, 60, 250])
def test_any_G_and_terms_give_an_honest_answer(G, terms):
    found = solve(TABLE_1, Request(terms=terms, G=G)).estimate("E[N1]", 0.8)
    assert found.note if found.error is None else abs(found.value - E_N1) <= found.error + 1e-8
    assert found.error is not None or terms < 60 or G == 200


@pytest.mark.parametrize(
    "summation",
    [Summation(G=0), Summation(G=6, order=8), Summation(terms=20), Summation(order=0, pole=False, terms=30)],
)
def test_summation_settings_show_what_a_solve_with_them_would(summation):
    stored = solve(TABLE_1, Request(terms=80, G=2))
    fresh = solve(TABLE_1, Request(terms=summation.terms or 80, G=2 if summation.G is None else summation.G))
    seen = stored.estimate("E[N1]", 0.8, summation)
    assert seen.value == pytest.approx(fresh.estimate("E[N1]", 0.8, summation).value, abs=1e-7)
    assert abs(seen.value - E_N1) <= seen.error + 1e-8


@pytest.mark.parametrize("model", [polling(6), polling(5, discipline=["gated"] * 5)])
def test_too_many_terms_are_refused_before_the_memory_is_taken(model, monkeypatch):
    monkeypatch.setenv("PSA_EXPLORER_MAX_MEMORY_MB", "150")
    solve(model, Request(terms=3))
    tracemalloc.start()
    with pytest.raises(ModelError, match="terms would fit") as caught:
        solve(model, Request(terms=200))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 75 * 2**20
    fitting = int(re.search(r"About (\d+) terms", str(caught.value))[1])
    assert solve(model, Request(terms=fitting - 1)).terms == fitting - 1


@pytest.mark.parametrize(
    "model", [polling(30), ServiceCoupled(arrival_rates=range(1, 11), service_rate=1, capacities=[30] * 10)]
)
@pytest.mark.slow
def test_a_model_too_large_for_the_series_is_refused_only_if_nothing_may_stand_in(model):
    with pytest.raises(ModelError, match="fewer queues"):
        solve(model, Request(method="series"))
    found = solve(model, Request(digits=1, loads=(0.5,), measures=("E[N1]",))).estimate("E[N1]", 0.5)
    assert (found.status, found.method) == ("converged", "simulation")


def test_the_memory_limit_ends_a_solve_with_what_it_has(monkeypatch):
    monkeypatch.setenv("PSA_EXPLORER_MAX_MEMORY_MB", "20")
    found = solve(polling(4), Request(method="series")).estimate("sd[W1]", 0.9)
    assert "memory" in found.note
    assert abs(found.value - 12.31) <= found.error + 0.005  # Blanc 1990, table 4


@pytest.mark.parametrize(
    "model", [polling(4), ServiceCoupled(arrival_rates=[1, 2, 3, 4], service_rate=1, capacities=[9] * 4)]
)
def test_the_clock_ends_a_solve_with_what_it_has(model, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(clock.time, "monotonic", lambda: next(ticks) / 100)
    solved = solve(model, Request(max_seconds=0.6, digits=12, whole_curve=True, method="series"))
    assert solved.stop == "time"
    assert solved.estimate("sd[L]" if model.finite else "sd[W1]", 0.9).status != "converged"


@pytest.mark.parametrize("model", [TABLE_1, LOOP, ASSEMBLY])
def test_progress_is_reported_and_can_cancel(model, monkeypatch):
    monkeypatch.setattr(clock, "_BETWEEN_REPORTS", 0)
    reports = []

    def progress(fraction, text):
        reports.append((fraction, text))
        if len(reports) == 30:
            raise Cancelled

    with pytest.raises(Cancelled):
        solve(model, Request(whole_curve=True), progress)
    assert len(reports) == 30
    assert all(0 <= fraction <= 1 and text for fraction, text in reports)


@pytest.mark.parametrize("model", [TABLE_1, LOOP, ASSEMBLY, MANY_SERVERS])
def test_stored_coefficients_read_back_the_same_or_not_at_all(model):
    solved = solve(model, Request(max_seconds=4))
    before = solved.estimate("sd[N1]", model.load)
    data = storage.to_bytes(solved)
    assert storage.from_bytes(data).estimate("sd[N1]", model.load) == before
    middle = len(data) // 2
    for damaged in (
        data[:middle],
        b"",
        data[:middle] + bytes(255 - b for b in data[middle : middle + 300]) + data[middle + 300 :],
    ):
        with pytest.raises(ValueError, match="cannot be read"):
            storage.from_bytes(damaged)


def test_a_cut_chain_stands_in_for_a_failing_series_and_says_so():
    weights = np.cumprod([1.0] + [72 / min(n, 80) for n in range(1, 2000)])
    found = solve(MANY_SERVERS, Request(max_seconds=4)).estimate("E[N1]", 0.9)
    assert found.status == "converged"
    assert "truncated chain" in found.note
    assert abs(found.value - weights @ np.arange(2000) / weights.sum()) <= found.error


def test_an_iteration_that_stops_short_says_so(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(clock.time, "monotonic", lambda: next(ticks) / 100)
    found = solve(ASSEMBLY, Request(points=[0.2], iteration="jacobi", max_seconds=1)).estimate("E[N1]", 0.2)
    assert found.status != "converged"
    assert "did not converge" in found.note


def test_jacobi_gauss_seidel_and_elimination_agree(monkeypatch):
    def at(iteration):
        solved = solve(ASSEMBLY, Request(points=[0.5], terms=14, iteration=iteration))
        return solved.series.expansions[1].iterations, solved.estimate("sd[N2]", 0.45)

    (none, exact), (slow, jacobi) = at("auto"), at("jacobi")
    monkeypatch.setattr(Generator, "suits_elimination", lambda *_: False)
    fast, default = at("auto")
    assert none == 0 < fast < slow
    for found in (jacobi, default):
        assert abs(found.value - exact.value) <= found.error + exact.error < 1e-5


@pytest.mark.parametrize(
    ("arrival", "departure", "limit"),
    [
        (["1"], ["2500"], 2500),
        (["1", "3"], ["2", "min(n2, 4)"], 4 / 3),
        (["1"], ["1 if n1 < 20 else 3"], 3),
        (["1"], ["n1"], np.inf),
    ],
)
def test_the_stability_limit_is_estimated(arrival, departure, limit):
    solved = solve(BirthDeath(arrival=arrival, departure=departure, load=0.5))
    assert solved.limit_estimated == (len(arrival) > 1)
    assert solved.stability_limit == pytest.approx(limit, rel=1e-4)


def test_an_unstable_load_is_refused_even_where_the_limit_is_estimated_or_misstated():
    with pytest.raises(ModelError, match="below about 2"):
        solve(BirthDeath(arrival=["1"], departure=["2"], load=3))
    with pytest.raises(ModelError, match="below about 2"):
        solve(BirthDeath(arrival=["1"], departure=["2"], load=3, stability_limit=5))


def test_the_library_solves_again_only_for_what_is_not_stored(monkeypatch):
    solves = []
    monkeypatch.setattr(solving, "solve", lambda *args: solves.append(args) or solve(*args))
    solution = psa.solve(ShortestQueue(arrival_rate=0.5, service_rates=[1]))
    assert solution.at(0.97)["E[L^2]"].value == pytest.approx(0.97 * 1.97 / 0.03**2)
    assert solution.curve("P[W>2]", [0.1, 0.9]).values == pytest.approx(
        [0.1 * np.exp(-1.8), 0.9 * np.exp(-0.2)]
    )
    assert solution.at(0.8)["P[N1>3]"].value == pytest.approx(0.8**4)
    assert len(solves) == 1
    with pytest.raises(NotStored):
        solution._solved.estimate("P[N=(2)]", 0.5)
    assert solution.at(0.5)["P[N=(2)]"].value == pytest.approx(0.125)
    assert solution.at(0.6)["P[N=(2)]"].value == pytest.approx(0.144)
    assert len(solves) == 2


def test_the_library_answers_at_new_loads_of_a_gamma_network_and_of_a_finite_model():
    assert psa.solve(LOOP).at(0.25)["E[L]"].value == pytest.approx(2 / 3)  # Jackson
    finite = psa.solve(ShortestQueue(arrival_rate=0.5, service_rates=[1], capacities=[30]))
    weights = 40.0 ** np.arange(31)
    assert finite.at(40)["P[L=28]"].value == pytest.approx(weights[28] / weights.sum())


def test_buffers_too_large_to_solve_whole_still_get_the_series_at_zero():
    """With room for 5,000 in each, three independent queues at load 0.2 are M/M/1 to any number of digits."""
    model = BirthDeath(arrival=["1"] * 3, departure=["1"] * 3, capacities=[5000] * 3, load=0.2)
    solved = solve(model, Request(measures=["E[N1]"]))
    found = solved.estimate("E[N1]", 0.2)
    assert solved.states < 10**6
    assert abs(found.value - 0.25) <= found.error < 1e-6
    assert solved.estimate("E[N1]", 2).status == "unreliable"


def test_compiling_does_not_count_against_the_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(clock.time, "perf_counter", lambda: now[0])
    timer = clock.Clock(10)
    with global_compiler_lock:  # Numba holds it while it compiles or loads a kernel
        now[0] += 40
    now[0] += 1
    assert timer.left == pytest.approx(9)


@pytest.mark.parametrize(
    "model",
    [
        Polling(arrival_rates=[0.2, 0.25, 0.5], service_rates=[1, 1, 2], bernoulli=0),
        Polling(arrival_rates=[0.9, 0.6], service_rates=1, bernoulli=0, capacities=30),
        Network(arrivals=[{"rate": 0.4}], service=[{"mean": 1, "erlang": 2}] * 2, routing=[[0, 1], [0.5, 0]]),
    ],
)
def test_results_on_the_way_hold_and_give_no_verdict(model):
    seen = []
    final = solve(model, Request(digits=7, whole_curve=model.finite), interim=seen.append).estimate(
        "E[N1]", model.load
    )
    found = [each.estimate("E[N1]", model.load) for each in seen]
    claims = [each for each in found if each.error is not None]
    assert claims and all(abs(each.value - final.value) <= each.error + final.error for each in claims)
    assert {each.note for each in found if each.status != "converged"} <= {"Still solving."}
