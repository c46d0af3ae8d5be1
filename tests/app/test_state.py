"""The page's state: when it solves, and what it keeps when a solve fails, is late or is cancelled."""

import threading
import time
from dataclasses import replace

import pytest
from param.parameterized import edit_constant

from psa_explorer.app import requests
from psa_explorer.app.page import Page
from psa_explorer.cache import Cache
from psa_explorer.solver import solve as solving
from tests.app.helpers import PumpedState


def mm1(rate):
    return {"family": "polling", "arrival_rates": [rate], "service_rates": [1], "bernoulli": [1]}


def answer(state):
    return state.solved.estimate(state.measure, state.load, state.summation).value


@pytest.fixture
def solves(monkeypatch):
    """The requests that reach the solver."""
    seen, solve = [], solving.solve

    def counted(model, request, *callbacks):
        seen.append(request)
        return solve(model, request, *callbacks)

    monkeypatch.setattr(solving, "solve", counted)
    return seen


@pytest.fixture
def fresh():
    """A page at M/M/1 with load 0.5, and a cache of its own."""
    state = PumpedState(cache=Cache(None))
    state.open(mm1(0.5))
    state.settle()
    return state


def test_the_sliders_never_solve_again(solves):
    state = PumpedState(cache=Cache(None))
    page = Page(state, {})
    state.settle()
    before, stored = len(solves), state.solved.terms
    moves = [{"load": 0.3}, {"load": 0.95}, {"G": 4}, {"order": 6}, {"terms": stored - 9}, {"terms": 20}]
    for serial, move in enumerate([*moves, {"pole": False}, {"measure": "E[W2]"}, {"terms": stored}]):
        page.sidebar.handle({"show": move, "serial": serial})
        state.settle()
        assert {name: getattr(state, name) for name in move} == move
    assert len(solves) == before

    page.sidebar.handle({"show": {"terms": stored + 10}, "serial": 99})
    state.settle()
    assert len(solves) == before + 1
    assert state.terms == state.solved.terms == stored + 10


def test_a_drag_beyond_the_stored_terms_solves_once_on_release(solves):
    state = PumpedState(cache=Cache(None))
    slider = Page(state, {}).sidebar.view.widgets["terms"]
    state.settle()
    before, stored = len(solves), state.solved.terms
    for value in range(stored - 2, stored + 4):
        slider.value = value
    state.settle()  # the results of the first steps arrive late
    assert (len(solves), state.terms, slider.value) == (before, stored, stored + 3)
    with edit_constant(slider):
        slider.value_throttled = slider.value
    state.settle()
    assert (len(solves), state.terms) == (before + 1, stored + 3)


def test_pages_share_one_solve(solves):
    cache = Cache(None)
    pages = [PumpedState(cache=cache) for _ in range(5)]
    for page in pages:
        page.open(mm1(0.25))
    for page in pages:
        page.settle()
        assert answer(page) == pytest.approx(1 / 3)
    assert len(solves) == 1


def test_a_result_that_was_on_its_way_never_replaces_a_newer_one(fresh):
    fresh.edit(mm1(0.75))
    late = []
    while fresh.cache.peek(fresh.model, requests.request_for(fresh.model)) is None or not late:
        late.append(fresh.posted.get(timeout=60))
    fresh.edit(mm1(0.2))
    fresh.settle()
    for deliver in late:
        deliver()
    assert (fresh.load, answer(fresh)) == pytest.approx((0.2, 0.25))


@pytest.mark.parametrize(("rate", "words"), [(1.2, "unstable"), (-1, "arrival_rates"), ("fast", "fast")])
def test_a_bad_model_keeps_the_last_good_result_and_what_was_typed(fresh, rate, words):
    fresh.edit(mm1(rate))
    fresh.settle()
    assert fresh.problem.key == "arrival_rates"
    assert words in fresh.problem.text
    assert fresh.stale
    assert fresh.draft["arrival_rates"] == [rate]

    fresh.show(load=0.8)
    fresh.show(terms=1000)
    fresh.settle()
    assert fresh.stale and fresh.problem
    assert answer(fresh) == pytest.approx(4)

    fresh.edit(mm1(0.9))
    fresh.settle()
    assert (fresh.stale, fresh.problem) == (False, None)
    assert answer(fresh) == pytest.approx(9)


def test_a_model_too_big_for_memory_is_refused(fresh, monkeypatch):
    monkeypatch.setenv("PSA_EXPLORER_MAX_MEMORY_MB", "50")
    rates = [0.01 * j for j in range(1, 9)]
    big = {"family": "polling", "arrival_rates": rates, "service_rates": [1] * 8, "bernoulli": [0] * 8}
    fresh.open({**big, "solver": {"terms": 60}})
    fresh.settle()
    assert fresh.problem.key == "terms"
    assert "fit" in fresh.problem.text
    assert answer(fresh) == pytest.approx(1)


def test_cancel_stops_the_work_and_marks_the_result(fresh, monkeypatch):
    stopped = threading.Event()

    def endless(model, request, progress, interim):
        try:
            while True:
                progress(0.5, "Working")
                time.sleep(0.005)
        finally:
            stopped.set()

    monkeypatch.setattr(solving, "solve", endless)
    fresh.edit(mm1(0.6))
    fresh.posted.get(timeout=60)()
    assert fresh.progress == (0.5, "Working")
    fresh.cancel()
    assert stopped.wait(60)
    assert (fresh.progress, fresh.stale, fresh.problem.key) == (None, True, "cancelled")


def test_a_fault_of_ours_reaches_the_log_and_not_the_page(fresh, monkeypatch, caplog):
    monkeypatch.setattr(solving, "solve", lambda *arguments: {}["secret"])
    fresh.edit(mm1(0.6))
    fresh.settle()
    assert "secret" not in fresh.problem.text
    assert "secret" in caplog.text


ALTERNATING = {
    "family": "polling",
    "arrival_rates": [0.64, 0.32],
    "service_rates": [1, 2],
    "bernoulli": [0, 0],
}


@pytest.fixture
def slowly(monkeypatch):
    """The solver waits at each improvement until `slowly.release()`."""
    onward, solve = threading.Semaphore(0), solving.solve

    def slow(model, request, progress, interim):
        def improved(solved):
            interim(solved)
            while not onward.acquire(timeout=0.01):
                progress(0.5, "Working")

        return solve(model, request, progress, improved)

    monkeypatch.setattr(solving, "solve", slow)
    return onward


def next_result(state):
    before = state.solved
    while state.solved is before:
        state.posted.get(timeout=60)()
    return state.solved


def test_each_improvement_is_shown_to_every_page_and_none_is_kept(fresh, slowly):
    other = PumpedState(cache=fresh.cache)
    fresh.open(ALTERNATING, load=0.7)
    first = next_result(fresh)
    assert fresh.solving and fresh.unfinished and not fresh.stale and fresh.load == 0.7
    other.open(ALTERNATING)
    assert next_result(other) is first
    assert fresh.cache.best_known(fresh.model, requests.request_for(fresh.model)) is None
    fresh.show(load=0.8)
    slowly.release()
    assert next_result(fresh).terms > first.terms
    slowly.release(1000)
    for page in (fresh, other):
        page.settle()
        assert not page.solving and not page.unfinished
    assert answer(fresh) == pytest.approx(3.271594, abs=1e-6)


def test_a_cancelled_solve_leaves_what_it_had_and_can_be_finished(fresh, slowly):
    fresh.open(ALTERNATING)
    first = next_result(fresh)
    fresh.cancel()
    fresh.show(load=0.8)
    assert (fresh.solved, fresh.solving, fresh.problem.key) == (first, False, "cancelled")
    slowly.release(1000)
    fresh.edit(fresh.draft)
    fresh.settle()
    assert not fresh.unfinished and answer(fresh) == pytest.approx(3.271594, abs=1e-6)


def test_an_edit_keeps_the_view_unless_it_no_longer_applies(fresh):
    polling = {"family": "polling", "arrival_rates": [0.2, 0.2], "service_rates": [1, 1], "bernoulli": [0, 0]}
    fresh.open(polling, load=0.9, measure="e[n2]", G=3)
    fresh.settle()
    fresh.edit({**polling, "bernoulli": [1, 0]})
    fresh.settle()
    assert (fresh.load, fresh.measure, fresh.G) == (0.9, "E[N2]", 3)

    fresh.edit({**polling, "switchover": [{"mean": 0.5}] * 2})  # stable below 1 / 1.5
    fresh.settle()
    assert fresh.load == 0.4
    fresh.edit(mm1(0.3))
    fresh.settle()
    assert (fresh.load, fresh.measure) == (0.3, "E[N1]")


def test_a_measure_that_is_not_stored_is_solved_for(fresh):
    fresh.open({"family": "network", "arrivals": [{"rate": 0.5, "batch": [1, 0]}], "service_rates": [1, 2],
                "routing": [[0, 1], [0, 0]]})  # fmt: skip
    fresh.settle()
    fresh.show(measure="P[N=(2,1)]")
    fresh.settle()
    assert answer(fresh) == pytest.approx(0.5 * 0.5**2 * 0.75 * 0.25)

    fresh.show(measure="E[N7]")
    assert fresh.problem.key == "measure"
    assert fresh.measure == "P[N=(2,1)]"


def test_solving_for_one_load_of_a_network_gives_its_digits(fresh):
    fresh.open(
        {"family": "network", "arrivals": [{"rate": 0.25, "batch": [2]}], "service_rates": [1]}, load=0.97
    )
    fresh.settle()
    assert 0.97 not in fresh.aimed_loads
    fresh.refine()
    fresh.settle()
    estimate = fresh.solved.estimate("E[N1]", 0.97)
    assert estimate.status == "converged"
    assert estimate.value == pytest.approx(1.5 * 0.97 / 0.03, rel=1e-6)  # batches of two into M/M/1


def test_a_further_measure_never_swaps_the_page_s_series_for_a_shorter_one(fresh, monkeypatch):
    before, solve = (fresh.solved.terms, fresh.solved.G, fresh.solved.table("E[L]", 0.5).G), solving.solve
    # As on a busy machine.
    monkeypatch.setattr(
        solving, "solve", lambda model, request, *_: solve(model, replace(request, terms=30, G=3))
    )
    assert not fresh.require(["P[N=(2)]"])
    fresh.settle()
    assert (fresh.solved.terms, fresh.solved.G, fresh.solved.table("E[L]", 0.5).G) == before
    assert fresh.solved.estimate("P[N=(2)]", 0.5).value == pytest.approx(0.125)
