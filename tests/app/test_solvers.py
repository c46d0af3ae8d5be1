"""The server's solves, which run in other processes."""

import numpy as np
import psutil
import pytest

import psa_explorer as psa
from psa_explorer.app.solvers import Solvers
from psa_explorer.solver.base.errors import Cancelled, ModelError, Unstable
from psa_explorer.solver.base.request import Request

HEAVY = psa.Polling(arrival_rates=[0.1, 0.15, 0.2, 0.24, 0.28], service_rates=1, bernoulli=0)
ENDLESS = Request(digits=13, max_seconds=300)


@pytest.fixture(scope="module")
def solvers():
    solvers = Solvers()
    yield solvers
    for worker in solvers._idle:
        worker.end()


def mm1(solvers):
    return solvers.solve(psa.Queue(arrival_rate=0.5, service_rate=1), Request()).estimate("E[L]", 0.75).value


def test_a_result_comes_back_with_the_far_states_and_their_evidence(solvers, monkeypatch):
    model = psa.BirthDeath(arrival=["0.2", "0.1"], departure=["1", "0.4"])
    monkeypatch.setattr(
        "psa_explorer.solver.models.birth_death.survey", None
    )  # the server does not look again
    solved = solvers.solve(model, Request(digits=4))
    assert solved.estimate("E[N2]", model.load).value == pytest.approx(1 / 3, rel=1e-4)
    with pytest.raises(psa.ModelError, match="queue 2 still gains"):
        solved.estimate("E[N2]", 5 * model.load)


def test_a_refusal_keeps_its_kind_and_its_key(solvers):
    with pytest.raises(Unstable) as caught:
        solvers.solve(psa.Queue(arrival_rate=1, service_rate=2), Request(loads=(1.5,)))
    assert caught.value.key == "load"


def test_improvements_come_on_the_way_and_a_cancelled_solve_frees_its_worker(solvers):
    seen, worker = [], solvers._idle[-1]

    def progress(fraction, text):
        if len(seen) > 1:
            raise Cancelled

    with pytest.raises(Cancelled):
        solvers.solve(HEAVY, ENDLESS, progress, seen.append)
    assert seen[0].stop == "running" and np.all(np.diff([each.terms for each in seen]) > 0)
    assert not worker.busy or not worker.process.is_alive()
    assert mm1(solvers) == pytest.approx(3)


def test_a_worker_that_the_system_ends_costs_one_solve(solvers):
    process = psutil.Process(solvers._idle[-1].process.pid)
    with pytest.raises(ModelError, match="lack of memory"):
        solvers.solve(HEAVY, ENDLESS, interim=lambda solved: process.kill())
    assert mm1(solvers) == pytest.approx(3)


def test_a_worker_that_ends_for_another_cause_is_not_said_to_lack_memory(solvers):
    process = psutil.Process(solvers._idle[-1].process.pid)
    with pytest.raises(ModelError, match="stopped with exit status") as caught:
        solvers.solve(HEAVY, ENDLESS, interim=lambda solved: process.terminate())
    assert "memory" not in str(caught.value)
