import os

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.solver import solve as solving
from psa_explorer.solver.base.errors import Cancelled
from psa_explorer.sweeps import parameters, workers
from tests.families import closed_forms as exact

MG1 = psa.Polling(arrival_rates=[0.5], service=[{"mean": 1, "scv": 2}], bernoulli=[1])
SCVS = [0.5, 1, 3]


def mean_wait(rate, scv):
    return exact.mg1(rate, {"mean": 1, "scv": scv})["E[W]"]


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PSA_EXPLORER_CACHE", str(tmp_path))


@pytest.fixture
def solves(monkeypatch):
    """The models that were solved in this process."""
    made, solve = [], solving.solve

    def counted(model, *arguments):
        solved = solve(model, *arguments)
        made.append(model)
        return solved

    monkeypatch.setattr(solving, "solve", counted)
    return made


@pytest.mark.parametrize("load_first", [False, True])
def test_a_grid_with_the_load_takes_one_solve_for_each_row(solves, load_first):
    vary = [("service[1].scv", SCVS), ("load", [0.3, 0.8])]
    result = psa.sweep(MG1, dict(vary[::-1] if load_first else vary), "E[W]", workers=1)
    expected = np.array([[mean_wait(load, scv) for load in (0.3, 0.8)] for scv in SCVS])
    assert result.values("E[W]") == pytest.approx(expected.T if load_first else expected, rel=1e-4)
    assert len(solves) == 3
    frame = result.to_frame().set_index(["service[1].scv", "load"])
    assert frame.loc[(3, 0.3), "value"] == pytest.approx(mean_wait(0.3, 3), rel=1e-4)


def test_a_changed_rate_changes_the_load_unless_that_is_given():
    vary = {"arrival_rates": [0.2, 0.6], "service.scv": SCVS}
    expected = np.array([[mean_wait(rate, scv) for scv in SCVS] for rate in (0.2, 0.6)])
    assert psa.sweep(MG1, vary, "E[W]", workers=1).values("E[W]") == pytest.approx(expected, rel=1e-4)
    assert psa.sweep(MG1, vary, "E[W]", load=0.6, workers=1).values("E[W]")[0] == pytest.approx(
        expected[1], rel=1e-4
    )


def test_failed_points_are_marked_and_the_rest_go_on():
    result = psa.sweep(MG1, {"service[1].scv": [-1, 1], "load": [0.5, 1.5]}, "E[W]", workers=1)
    assert result.statuses("E[W]").tolist() == [["failed", "failed"], ["converged", "failed"]]
    assert np.isnan(result.values("E[W]")).sum() == 3
    assert "negative" in result.notes("E[W]")[0, 0]
    assert "unstable" in result.notes("E[W]")[1, 1]


def test_loads_beyond_an_estimated_limit_fail_alone():
    model = psa.BirthDeath(arrival=["1"], departure=["Mu"], load=0.5, parameters={"Mu": 1})
    values = psa.sweep(model, {"mu": [1, 2], "load": [0.5, 1.5]}, "E[L]", workers=1).values("E[L]")
    assert values == pytest.approx(np.array([[1, np.nan], [1 / 3, 3]]), rel=1e-4, nan_ok=True)


def test_a_network_in_gamma_and_whole_numbers():
    model = psa.Network(arrivals=[{"rate": 0.1, "batch": [2]}], service_rates=[1])
    assert parameters(model) == {
        "load": 0.2,
        "arrivals[1].rate": 0.1,
        "arrivals[1].batch[1]": 2,
        "service_rates[1]": 1,
    }
    result = psa.sweep(model, {"arrivals[1].batch[1]": [1, 3], "load": [0.3, 0.6]}, "E[L]", workers=1)
    expected = [
        [exact.mg1_batches([(load / b, b)], {"rate": 1})["E[L]"] for load in (0.3, 0.6)] for b in (1, 3)
    ]
    assert result.values("E[L]") == pytest.approx(np.array(expected), rel=1e-4)


def test_an_interrupted_sweep_resumes(solves):
    def stop_after_two(fraction, text):
        if len(solves) == 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        psa.sweep(MG1, {"service.scv": SCVS}, "E[W]", workers=1, progress=stop_after_two)
    fractions = []
    result = psa.sweep(
        MG1, {"service.scv": SCVS}, "E[W]", workers=1, progress=lambda part, _: fractions.append(part)
    )
    assert result.values("E[W]") == pytest.approx([mean_wait(0.5, scv) for scv in SCVS], rel=1e-4)
    assert len(solves) == 3
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_local_processes_outlive_one_that_dies(solves, monkeypatch):
    def solve_or_die(job):
        from psa_explorer.sweeps.workers import _solve_elsewhere

        if job.model.to_dict()["service"][0]["scv"] == 1:
            os._exit(1)
        return _solve_elsewhere(job)

    monkeypatch.setattr(workers, "_WORTH_PROCESSES", -1)
    monkeypatch.setattr(workers, "_solve_elsewhere", solve_or_die)
    result = psa.sweep(MG1, {"service.scv": SCVS}, "E[W]", workers=2)
    assert result.statuses("E[W]").tolist() == ["converged", "failed", "converged"]
    assert result.values("E[W]")[2] == pytest.approx(mean_wait(0.5, 3), rel=1e-4)
    assert solves == []


def test_on_a_dask_cluster(solves):
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    vary = {"service.scv": [-1, *SCVS]}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_port=0, **loopback) as cluster:
        result = psa.sweep(MG1, vary, "E[W]", scheduler=cluster.scheduler_address)
    expected = pytest.approx([np.nan, *(mean_wait(0.5, scv) for scv in SCVS)], rel=1e-4, nan_ok=True)
    assert result.values("E[W]") == expected
    # The cluster's results are in this machine's cache.
    assert psa.sweep(MG1, vary, "E[W]").values("E[W]") == expected
    assert solves == []


@pytest.mark.parametrize(
    ("vary", "settings"),
    [
        ({}, {}),
        ({"load": []}, {}),
        ({"load": 0.5}, {}),
        ({"load": [0.5]}, {"load": 0.5}),
        ({"load": [0.5]}, {"workers": 0}),
        ({"load": [0.5]}, {"measures": "E[N2]"}),
        ({"bernoulli": ["a"]}, {}),
        ({"bernoulli[2]": [0]}, {}),
        ({"bernoulli": [0], "bernoulli[1]": [1]}, {}),
        ({"bernoulli": range(1000), "service.scv": range(1000)}, {}),
    ],
    ids=str,
)
def test_a_bad_sweep_is_refused_before_any_solve(solves, vary, settings):
    with pytest.raises(psa.ModelError):
        psa.sweep(MG1, vary, **settings)
    assert solves == []


def test_the_best_order_is_that_of_the_exact_waits():
    rates, services, costs = [0.1, 0.3, 0.1], [{"mean": 2}, {"mean": 0.5}, {"mean": 1}], [1, 5, 2]
    walks = [{"mean": 0.1}, {"mean": 0.5}, {"mean": 0.2}]
    model = psa.Polling(arrival_rates=rates, service=services, bernoulli=[1, 1, 1], switchover=walks)

    def cost(order):
        r, b, s, c = ([entries[j - 1] for j in order] for entries in (rates, services, walks, costs))
        return exact.branching_polling(r, b, ["exhaustive"] * 3, s) @ c

    optimum = psa.best_order(model, costs, workers=1)
    assert [trial.choice for trial in optimum.trials] == sorted([(1, 2, 3), (1, 3, 2)], key=cost)
    for trial in optimum.trials:
        assert abs(trial.cost.value - cost(trial.choice)) <= trial.cost.error + 1e-12
        assert np.dot(costs, [wait.value for wait in trial.waits.values()]) == pytest.approx(trial.cost.value)
    assert optimum.model.to_dict()["arrival_rates"] == [rates[j - 1] for j in optimum.best.choice]


def test_like_queues_give_one_order():
    model = psa.Polling(arrival_rates=[0.1, 0.1, 0.2], service_rates=[2, 2, 2], bernoulli=[0, 0, 0])
    assert len(psa.best_order(model, workers=1).trials) == 1


def test_the_best_bernoulli_parameters_can_lie_inside_the_range():
    """Queue 2 is cheap, but with switch-over it is unstable unless its parameter is high enough."""
    walks, costs = [{"mean": 0.5}] * 2, [1, 0.05]
    model = psa.Polling(arrival_rates=[0.2, 0.45], service_rates=[1, 1], bernoulli=[0, 0], switchover=walks)
    optimum = psa.best_bernoulli(model, costs, workers=1)
    assert optimum.best.choice[0] == 1
    assert 0.3 < optimum.best.choice[1] < 1
    assert "unstable" in optimum.note
    grid = psa.sweep(
        model,
        {"bernoulli[1]": [0.8, 1], "bernoulli[2]": np.linspace(0.5, 1, 6)},
        ["E[W1]", "E[W2]"],
        workers=1,
    )
    assert optimum.best.cost.value <= np.nanmin(grid.values("E[W1]") + 0.05 * grid.values("E[W2]")) * (
        1 + 1e-4
    )


def test_no_stable_schedule():
    with pytest.raises(psa.ModelError, match="unstable"):
        psa.best_bernoulli(MG1, load=1.2)
