"""A user's program, written against release 760d24e: its public API, its flags and its JSON keys.

It passed on that release, and must pass on every later one. Never edit it to suit a change.
"""

import contextlib
import csv
import io
import json
import math
from pathlib import Path

import numpy as np

import psa_explorer as psa
from psa_explorer.cli import main

MODELS = Path(__file__).parent / "models"
TABLE_1, ASSEMBLY = str(MODELS / "01-alternating.toml"), str(MODELS / "38-assembly-2.toml")
E_N1 = 3.27159431  # Blanc 1990, table 1


def near(value, truth):
    return math.isclose(value, truth, rel_tol=1e-6)


def solving():
    model = psa.Polling(arrival_rates=[0.64, 0.32], service_rates=[1, 2], bernoulli=[0, 0], name="Table 1")
    assert near(model.load, 0.8) and model.to_dict()["family"] == "polling"
    solution = psa.solve(model, digits=7, max_seconds=60)
    assert isinstance(solution, psa.Solution) and solution.model == model
    assert solution.terms > 20 and solution.G >= 0 and solution.stability_limit == 1
    found = solution.at()["E[N1]"]
    assert isinstance(found, psa.Estimate) and near(found.value, E_N1) and near(float(found), E_N1)
    assert (found.status, found.note) == ("converged", "") and found.error < 1e-6
    assert str(found).startswith("3.27159") and "3.27159" in found._repr_html_()
    assert "E[W1]" in dict(solution.at(load=0.9)) and "E[W9]" not in solution.at()
    assert "E[N1]" in repr(solution) and "<table" in solution._repr_html_()
    assert psa.Estimate(1.0, 0.1, "approximate", "why").note == "why"

    curve = solution.curve(measure="P[L=0]", loads=np.array([0.2, 0.6]))
    assert np.allclose(curve.values, 1 - curve.loads) and (curve.errors < 1e-6).all()
    assert curve.statuses == ["converged"] * 2
    assert list(curve.to_frame())[:4] == ["load", "value", "error", "status"]

    fixed = psa.solve(psa.load_model(path=TABLE_1), terms=60, G=2, loads=[0.8], measures=["E[N1]"])
    assert (fixed.terms, fixed.G) == (60, 2) and near(fixed.at(0.8)["E[N1]"].value, E_N1)


def families():
    """Each is M/M/1 at load 0.5, or holds as many customers."""

    def moves(state):
        yield (state[0] + 1,), 1.0, 1
        if state[0]:
            yield (state[0] - 1,), 1.0, 0

    labels = {"name": "a", "description": "b", "solver": {"digits": 7}}
    two = {"arrival_rates": [0.2, 0.3], "service_rates": [1, 1], "capacities": None}
    for model in (
        psa.Polling(**two, discipline=["gated", {"limit": 2}], order="random", switchover=None, **labels),
        psa.ShortestQueue(arrival_rate=0.5, service=[{"mean": 1}], weights=[1], capacities=[60], **labels),
        psa.LongestQueue(**two, preemptive=False, **labels),
        psa.CoupledProcessors(**two, weights=[1, 2], **labels),
        psa.BirthDeath(arrival=[1], departure=["mu"], parameters={"mu": 1}, load=0.5, stability_limit=1),
        psa.Network(arrivals=[{"rate": 0.25, "batch": [1]}], service_rates=[1], routing=[[0.5]], **labels),
        psa.ServiceCoupled(arrival_rates=[1], service_rate=2, capacities=[60], **labels),
        psa.Custom(moves=moves, start=(0,), load=0.5, queues=1, finite=False, stability_limit=1, **labels),
    ):
        assert near(psa.solve(model, loads=[0.5]).at()["E[L]"].value, 1), model


def bad_input():
    for key, call in {
        "bernoulli": lambda: psa.Polling(arrival_rates=[0.5], service_rates=[1], bernoulli=[2]),
        "load": lambda: psa.solve(psa.load_model(TABLE_1), loads=[1.5]),
        "measure": lambda: psa.solve(psa.load_model(TABLE_1)).at()["E[W9]"],
    }.items():
        try:
            call()
        except psa.ModelError as error:
            assert isinstance(error, ValueError) and error.key == key
        else:
            raise AssertionError(key)


def many_solves():
    model = psa.Polling(arrival_rates=[0.2, 0.4], service_rates=[1, 2], bernoulli=[0, 0])
    settings = {"digits": 4, "max_seconds": 30, "workers": 1, "scheduler": None, "progress": lambda *_: None}
    result = psa.sweep(model, vary={"bernoulli[1]": [0, 1], "load": [0.5, 2]}, measures=["P[L=0]"], **settings)
    assert near(result.values("P[L=0]")[1, 0], 0.5) and result.errors("P[L=0]")[1, 0] < 1e-4
    assert result.statuses("P[L=0]").tolist() == [["converged", "failed"]] * 2
    assert "unstable" in result.notes("P[L=0]")[0, 1]
    assert list(result.to_frame())[:7] == ["bernoulli[1]", "load", "measure", "value", "error", "status", "note"]
    optimum = psa.best_bernoulli(model, costs=[5, 1], load=0.4, **settings)
    assert optimum.best.choice == (1, 0) and optimum.best in optimum.trials and optimum.note
    assert optimum.best.cost.value > optimum.best.waits["E[W1]"].value > 0
    assert optimum.model.to_dict()["bernoulli"] == [1, 0]
    assert psa.best_order(model, costs=None, load=0.4, **settings).best.choice == (1, 2)


def run(words, *more, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        assert main([*words.split(), *more]) == status
    return json.loads(out.getvalue()) if "--json" in words else out.getvalue()


def has(table, keys):
    assert set(keys.split()) <= set(table), table


def solve_command():
    found = run("solve --load 0.5,0.8 --measure E[N1] --digits 7 --max-seconds 60 --json", TABLE_1)
    has(found, "results terms G states")
    estimate = found["results"][1]["measures"]["E[N1]"]
    assert found["results"][1]["load"] == 0.8 and near(estimate["value"], E_N1)
    assert estimate["status"] == "converged" and estimate["error"] < 1e-6
    few = run("solve --measure E[N1] --terms 3 --G 0 --json", TABLE_1)["results"][0]["measures"]["E[N1]"]
    assert (few["status"], few["error"]) == ("unreliable", None) and few["note"]
    header, *rows = csv.reader(io.StringIO(run("solve --load 0.1:0.9:3 --measure E[L] --csv", TABLE_1)))
    assert header[:6] == ["load", "measure", "value", "error", "status", "note"] and len(rows) == 3
    assert "converged" in run("solve", ASSEMBLY)
    assert run("solve --load 2", TABLE_1, status=2) == ""


def series_commands():
    found = run("series --measure E[N1] --load 0.8 --terms 40 --G 2 --json", TABLE_1)
    has(found, "coefficients partial_sums epsilon series_of load G theta")
    assert len(found["coefficients"]) == 41 and abs(found["epsilon"]["16"][-1] - E_N1) < 1e-4
    tandem = str(MODELS / "26-tandem-fast-first.toml")
    assert run("series --measure E[L] --terms 5 --variable load --json", tandem)["coefficients"][0] == 0
    found = run("asymptotics --measure P[L=0] --count 2 --terms 40 --G 2 --max-seconds 30 --json", TABLE_1)
    terms = found["measures"]["P[L=0]"]
    has(terms, "light_traffic heavy_traffic notes")
    assert found["limit"] == 1 and [term["power"] for term in terms["light_traffic"]] == [0, 1]
    has(terms["light_traffic"][0], "power coefficient")
    has(terms["heavy_traffic"][0], "power value error status")


def check_commands():
    flags = "--load 0.5 --measure E[N1] --seed 2 --events 200000 --max-states 50000 --digits 6 --max-seconds 60"
    found = run(f"check {flags} --terms 50 --G 2 --json", TABLE_1)
    has(found, "load identities measures direct")
    has(found["identities"][0], "name source left right error holds")
    has(found["direct"], "states lost_mass converged")
    row = found["measures"]["E[N1]"]
    has(row["series"], "value error status")
    has(row["simulation"], "value half_width note agrees")
    assert row["direct"]["agrees"] is True and near(row["direct"]["value"], row["series"]["value"])
    found = run("reference --only polling-alternating --digits 6 --max-seconds 60 --json")
    assert found["rows"] > 0 and found["different"] == []


def sweep_commands():
    shared = "--load 0.4 --digits 3 --max-seconds 30 --workers 1"
    found = run(f"sweep --vary bernoulli[1]=0:1:2 --measure E[W1] {shared} --json", TABLE_1)
    assert found["axes"] == {"bernoulli[1]": [0, 1]}
    has(found["results"][0], "bernoulli[1] measure value error status note")
    header = run(f"sweep --vary bernoulli=0,1 --measure E[L] {shared} --csv", TABLE_1).splitlines()[0]
    assert header.startswith("bernoulli,measure,value,error,status,note")
    for over in ("bernoulli", "order"):
        found = run(f"optimise --over {over} --costs 5,1 {shared} --json", TABLE_1)
        has(found, "best note trials")
        has(found["best"], f"{over} cost waits")


def serve_flags():
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(["serve", "--help"])
    limits = "--max-file-kb --max-queues --max-phases --max-terms --max-memory-mb --max-seconds"
    has(out.getvalue().split(), f"--port --address --no-browser --lessons --allow-origin {limits}")
    assert run("--version").startswith("psa-explorer ")


PARTS = [
    solving, families, bad_input, many_solves, solve_command, series_commands, check_commands, sweep_commands,
    serve_flags,
]  # fmt: skip

if __name__ == "__main__":
    for part in PARTS:
        part()
