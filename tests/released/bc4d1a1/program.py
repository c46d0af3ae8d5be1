"""A user's program, written against release bc4d1a1: what that added to the API, the flags and the JSON keys.

It passed on that release, and must pass on every later one. Never edit it to suit a change.
"""

import contextlib
import csv
import io
import json
import math
import warnings
from pathlib import Path
from urllib.parse import urlparse

import psa_explorer as psa
from psa_explorer.cli import main

MODELS = Path(__file__).parent / "models"
MG1, INFINITE = str(MODELS / "46-mg1.toml"), str(MODELS / "queue-infinite-servers.toml")
METHODS = {"series", "exact", "chain", "simulation"}


def near(value, truth, tolerance=1e-5):
    return math.isclose(value, truth, rel_tol=tolerance)


def mm1():
    return psa.Queue(arrival_rate=0.5, service_rate=1)


def families():
    """Each is M/M/1 at load 0.5, or holds as many customers."""
    labels = {"name": "a", "description": "b", "solver": {"method": "auto"}}
    moves = [
        {"name": "arrival", "rate": 1, "load": True, "set": {"n": "n + 1"}},
        {"name": "done", "when": "n > 0", "rate": "mu", "set": {"n": "n - 1"}},
    ]
    rules = psa.Rules(
        state={"n": 0}, move=moves, parameters={"mu": 1}, measures={"sojourn": "E[n] / rate[done]"},
        load=0.5, stability_limit=1, **labels,
    )
    found = psa.solve(rules, loads=[0.5], measures=["E[n]", "sojourn"]).at()
    assert near(found["E[n]"].value, 1) and near(found["sojourn"].value, 2)
    for model in (
        psa.Queue(arrival_rate=0.5, service={"mean": 1}, servers=1, capacity=60, names=["desk"], **labels),
        psa.Queue(arrival_rates=[0.2, 0.3], service_rates=[1, 1], preemptive=True),
        psa.Queue(arrival_rate=1, service_rate=1, patience={"mean": 1}),
        psa.Queue(arrival_rate=1, service_rate=1, servers=math.inf, population=2),
        psa.Network(population=1, service_rates=[1, 2], routing=[[0, 1], [1, 0]]),
        psa.Network(arrivals=[{"rate": 0.5}], service_rates=[1], capacities=[60], blocking="loss"),
    ):
        assert near(psa.solve(model, loads=[model.load], measures=["E[L]"]).at()["E[L]"].value, 1), model


def measures():
    """Of M/M/1 at load 0.5."""
    truths = {
        "L": 1, "Lq": 0.5, "Wq": 1, "E[N]": 1, "E(W)": 1, "P[W<=1/3]": 1 - 0.5 * math.exp(-1 / 6),
        "p95[W]": 2 * math.log(10), "p90[L]": 3, "P[busy]": 0.5, "throughput": 0.5, "E[L] / throughput": 2,
        "E[max(L,1)]": 1.5, "P[L > 1 and L < 3]": 0.125,
    }
    found = psa.solve(mm1(), loads=[0.5], measures=list(truths)).at()
    for name, truth in truths.items():
        assert near(found[name].value, truth), name
    loss = psa.Queue(arrival_rate=1, service_rate=1, capacity=1)
    assert near(psa.solve(loss, measures=["P[block]"]).at()["P[block]"].value, 0.5)
    impatient = psa.Queue(arrival_rate=1, service_rate=1, patience={"rate": 1})
    assert near(psa.solve(impatient, measures=["P[abandon]"]).at()["P[abandon]"].value, 1 / math.e)


def results():
    solution = psa.solve(mm1(), method="series")
    found = solution.at()
    wait = found["E[W]"]
    assert wait.method == "series" and psa.solve(mm1(), method="auto").at()["E[W]"].method in METHODS
    assert found.get("E[W9]") is None and {"value", "error", "status", "method"} <= set(found.to_frame())
    minutes = 60 * wait + wait / 2 - 0.5
    assert isinstance(minutes, psa.Estimate) and near(minutes.value, 60) and minutes.error >= 60 * wait.error
    assert f"{wait:.3f}" == "1.000" and round(wait, 2) == 1 and 0.9 < wait < 1.1
    assert solution.curve("E[L]", [0.2, 0.6]).methods == ["series"] * 2

    series = solution.series("E[L]", load=0.5, terms=10, G=0, variable=None)
    assert [round(float(c), 9) for c in series.coefficients] == [0] + [1] * 10
    assert near(series.partial_sums[-1], 1 - 0.5**10) and len(series.epsilon) > 1
    assert (series.G, series.theta) == (0, 0.5) and series.series_of

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert float(psa.Estimate(2.0, None, "unreliable", "why")) == 2
    assert [warning.category for warning in caught] == [UserWarning]


def reverse_questions():
    highest = psa.highest_load(mm1(), "E[L]", at_most=3, digits=5, max_seconds=60)
    assert near(highest.value, 0.75, 1e-3) and highest.low <= highest.value <= highest.high and highest.decided
    assert near(highest.estimate.value, 3, 1e-2) and isinstance(highest.note, str) and "0.7" in str(highest)
    # By Erlang's C formula, 1/2, 1/10 and 1/66 of the customers wait with 1, 2 and 3 servers.
    least = psa.least(mm1(), "servers", "P[W=0]", at_least=0.95, load=None, whole=True, digits=4, max_seconds=60)
    assert least.value == 3 and least.decided and near(least.estimate.value, 65 / 66, 1e-3)


def notebook():
    explorer = psa.explore(mm1(), measure="E[W]", load=0.7, height=500, port=0)
    assert urlparse(explorer.url).hostname == "127.0.0.1"
    assert "<iframe" in explorer._repr_html_() and "500px" in explorer._repr_html_()


def run(words, *more, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        assert main([*words.split(), *more]) == status
    return json.loads(out.getvalue()) if "--json" in words else out.getvalue()


def has(table, keys):
    assert set(keys.split()) <= set(table), table


def solve_and_check_commands():
    found = run("solve --measure E[L] --method series --json", INFINITE)["results"][0]["measures"]["E[L]"]
    assert found["method"] == "series" and near(found["value"], 3)
    header, row = csv.reader(io.StringIO(run("solve --measure E[L] --method auto --csv", INFINITE)))
    assert header[:7] == ["load", "measure", "value", "error", "status", "note", "method"] and row[6] in METHODS
    jackson = str(MODELS / "jackson.toml")
    row = run("check --load 0.3 --measure E[L] --events 200000 --method auto --json", jackson)["measures"]["E[L]"]
    has(row, "series simulation direct exact")
    has(row["exact"], "value against agrees")


def target_command():
    found = run("target --measure P[L=0] --at-least 0.4 --digits 4 --max-seconds 60 --json", MG1)
    has(found, "parameter value low high decided estimate note measure")
    assert found["parameter"] == "load" and near(found["value"], 0.6, 1e-3) and found["decided"] is True
    found = run("target --measure E[L] --at-least 4.5 --least arrival_rate --among whole --json", INFINITE)
    assert (found["parameter"], found["value"]) == ("arrival_rate", 5)
    assert "servers" in run("target --measure P[W>0] --at-most 0.4 --least servers --load 0.5", MG1)


PARTS = [families, measures, results, reverse_questions, notebook, solve_and_check_commands, target_command]

if __name__ == "__main__":
    for part in PARTS:
        part()
