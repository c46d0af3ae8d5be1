"""Time, memory and reach of the recurrence, and the finite models' whole curves.

    python -m benchmarks.engine [cost] [reach] [finite] [start]

Each case runs in a fresh process, after a small solve has loaded the compiled code. Memory is that process's peak.
"""

import json
import math
import statistics
import subprocess
import sys
import time
from typing import Any

import numpy as np
import psutil

from psa_explorer import assets
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model, Polling, ServiceCoupled
from psa_explorer.solver.solve import solve

# Queues and terms. For each number of queues, a step is about ten times the coefficients.
COST = [(2, 100), (4, 37), (4, 60), (4, 97), (6, 20), (6, 30), (6, 43)]
REACH = [(4, 120), (6, 40), (8, 20)]
FINITE = {
    "5 × 15, equal rates": ([1] * 5, 15, 6),
    "6 × 10, two rates": ([1, 1, 1, 2, 2, 2], 10, 6),
    "5 × 15, five rates": ([1, 1.1, 1.2, 1.3, 1.4], 15, 4),
}


def _peak_megabytes() -> float:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _one_limited(queues: int) -> Model:
    rates = [1.0 + j % 2 for j in range(queues)]
    return Polling(
        arrival_rates=[0.8 * rate / queues for rate in rates], service_rates=rates, bernoulli=[0] * queues
    )


def _polling(queues: int, terms: int, G: float | None = 2) -> dict[str, Any]:
    for small in (2, 4):  # both precisions
        solve(_one_limited(small), Request(terms=20, G=2))
    idle, began = _peak_megabytes(), time.perf_counter()
    solved = solve(_one_limited(queues), Request(terms=terms, G=G, max_seconds=600))
    seconds, found = time.perf_counter() - began, solved.estimate("E[W1]", 0.5)
    # Only the states in which the server's queue has a customer, and the empty one.
    states = [1 + queues * math.comb(order + queues - 1, queues) for order in range(solved.terms + 1)]
    return {
        "seconds": seconds, "peak": _peak_megabytes(), "idle": idle, "terms": solved.terms,
        "states": states[-1], "coefficients": sum(states), "estimate": str(found),
    }  # fmt: skip


def _assembly(name: str) -> dict[str, Any]:
    rates, capacity, digits = FINITE[name]
    solve(ServiceCoupled(arrival_rates=[1, 2, 3, 4], service_rate=1, capacities=[8] * 4), Request(terms=41))
    model = ServiceCoupled(arrival_rates=rates, service_rate=1.5, capacities=[capacity] * len(rates))
    began = time.perf_counter()
    solved = solve(model, Request(digits=digits, max_seconds=600, whole_curve=True))
    seconds = time.perf_counter() - began
    curves = [solved.curve(measure, np.geomspace(0.1, 5, 333)) for measure in model.default_measures()]
    short = [
        (c.values[i], c.errors[i])
        for c in curves
        for i, status in enumerate(c.statuses)
        if status != "converged"
    ]
    return {
        "seconds": seconds, "peak": _peak_megabytes(), "states": solved.states,
        "points": len(solved.series.expansions) - 1,
        "converged": 1 - len(short) / sum(len(c.loads) for c in curves),
        "largest short": max((abs(value) for value, _ in short), default=0),
    }  # fmt: skip


def _bandwidth() -> dict[str, Any]:
    source, target = np.ones(2**26), np.ones(2**26)
    began = time.perf_counter()
    for _ in range(4):
        np.copyto(target, source)
    return {"GB/s": 8 * source.nbytes / (time.perf_counter() - began) / 1e9}


def _fresh(function: str, *arguments: Any) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.engine", "--one", json.dumps([function, *arguments])]
    return dict(json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout))


def cost() -> None:
    print(
        "| Queues | Terms | States | Coefficients | Time | ns per coefficient | Peak memory | Bytes per state |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for queues, terms in COST:
        r = min((_fresh("_polling", queues, terms) for _ in range(3)), key=lambda run: run["seconds"])
        print(
            f"| {queues} | {terms} | {r['states']:,} | {r['coefficients']:,} | {r['seconds']:.3f} s "
            f"| {1e9 * r['seconds'] / r['coefficients']:.1f} | {r['peak']:.0f} MB "
            f"| {2**20 * (r['peak'] - r['idle']) / r['states']:.0f} |"
        )
    speed = _fresh("_bandwidth")["GB/s"]
    print(
        f"\nAn idle process holds {r['idle']:.0f} MB. One core copies at {speed:.0f} GB/s, read plus write."
    )


def reach() -> None:
    print("| Queues | Terms | States | Time | Peak memory | E[W1] at load 0.5 |\n|---|---|---|---|---|---|")
    for queues, terms in REACH:
        r = _fresh("_polling", queues, terms, None)
        print(
            f"| {queues} | {r['terms']} | {r['states']:,} | {r['seconds']:.1f} s | {r['peak']:.0f} MB "
            f"| {r['estimate']} |"
        )


def finite() -> None:
    print(
        "| System | States | Digits | Taylor points | Time | Peak memory | Converged | Largest value not converged |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name, (_, _, digits) in FINITE.items():
        r = _fresh("_assembly", name)
        print(
            f"| {name} | {r['states']:,} | {digits} | {r['points']} | {r['seconds']:.1f} s | {r['peak']:.0f} MB "
            f"| {r['converged']:.1%} | {r['largest short']:.0e} |"
        )


def start() -> None:
    command = [sys.executable, "-m", "psa_explorer", "solve", str(assets.examples()[0].path)]
    times = []
    for _ in range(6):
        began = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        times.append(time.perf_counter() - began)
    print(f"psa-explorer solve on table 1: {statistics.median(times[1:]):.2f} s, the median of five")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        function, *arguments = json.loads(sys.argv[2])
        print(json.dumps(globals()[function](*arguments)))
    else:
        for part in (cost, reach, finite, start):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
                print(flush=True)
