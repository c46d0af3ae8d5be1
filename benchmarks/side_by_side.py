"""This solver, a truncated chain in SciPy, and Ciw, on the same models in one run. Prints Markdown.

    python -m benchmarks.side_by_side [--only TEXT] [--quick]

Errors are relative, the largest over a case's measures and loads, against a long series that is itself held
to the published values. The chain gets the smallest cut-off that meets the case's target, and the search
for that cut-off is not timed. This solver must then be at least as accurate as the chain turned out to be,
in two ways: "automatic" is told only the digits, and its time includes choosing G and the terms and
bounding the error; "sized" is given G and the terms with hindsight, as the chain is given its cut-off.
Nothing is reused between timed runs but compiled code. Ciw's time for a 95% interval of ±1% is projected
from a shorter run, by 1/√time. Against it the series runs automatically twice: until it is in fact
within 1%, and until its own error says so.
"""

import argparse
import math
import os
import platform
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import psa_explorer as psa
from benchmarks import ciw_models, truncated_chain
from psa_explorer import assets
from psa_explorer.reference import reference_rows
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.reuse import forget
from psa_explorer.solver.solve import solve

CURVE_POINTS = 20


@dataclass
class Case:
    title: str
    key: str
    measures: tuple[str, ...]
    target: float
    # (model, load, size) -> (values, states). A size of 1 suits the model's own load.
    chain: Callable
    # (model, load, seconds) -> (values, half-widths, seconds taken)
    simulation: Callable

    def __post_init__(self):
        self.model = psa.load_model(assets.PUBLISHED / "models" / f"{self.key}.toml")


def cut(size, *bounds):
    """Small bounds belong to queues that stay short, and shrink more slowly with the load."""
    return [max(1, round(bound * size ** (1 if bound > 30 else 0.55))) for bound in bounds]


def rates(model, load):
    return model.arrival_rates * load / model.load, np.array([1 / time.mean for time in model.service])


def table_1_chain(model, load, size):
    longest, shortest = cut(size, 95, 24)
    return truncated_chain.polling(*rates(model, load), (longest, shortest), longest)


def table_6_chain(model, load, size):
    (arrival, service), (*bounds, total) = rates(model, load), cut(size, 5, 5, 60, 60, 100)
    means, states = truncated_chain.polling(arrival, service, bounds, total, tolerance=1e-5)
    return means / arrival - 1 / service, states


def shortest_chain(model, load, size):
    total, spread = cut(size, *{4: (170, 9), 10: (180, 6)}[model.queues])
    longest = total // model.queues + 1
    return truncated_chain.shortest_queue(load, model.queues, longest, min(spread, longest), tolerance=1e-9)


def table_1_simulation(model, load, seconds):
    arrival, service = rates(model, load)
    means, half_widths, taken = ciw_models.mean_times(
        ciw_models.polling(arrival, service), seconds, sojourn=True
    )
    return arrival * means, arrival * half_widths, taken


def table_6_simulation(model, load, seconds):
    return ciw_models.mean_times(ciw_models.polling(*rates(model, load)), seconds, sojourn=False)


def shortest_simulation(model, load, seconds):
    network = ciw_models.shortest_queue(load, model.queues)
    means, half_widths, taken = ciw_models.mean_times(network, seconds, sojourn=True)
    return load * means, load * half_widths, taken


def cases():
    waits = ("E[W1]", "E[W2]", "E[W3]", "E[W4]")
    return [
        Case("Table 1", "polling-alternating", ("E[N1]", "E[N2]"), 1e-8, table_1_chain, table_1_simulation),
        Case("Table 6", "polling-order-abcd", waits, 1e-2, table_6_chain, table_6_simulation),
        Case("Shortest of 4", "shortest-4", ("E[L]",), 1e-6, shortest_chain, shortest_simulation),
        Case("Shortest of 10", "shortest-10", ("E[L]",), 1e-5, shortest_chain, shortest_simulation),
    ]


def timed(work):
    """The result, and the best time of up to seven runs that together take about half a second."""
    times = []
    while len(times) < 7 and sum(times) < 0.5:
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return result, min(times)


def series(case, loads, **settings):
    forget()
    solved = solve(case.model, Request(loads=tuple(loads), measures=case.measures, **settings))
    return [solved.curve(name, loads) for name in case.measures], solved


def values(curves):
    return np.array([curve.values for curve in curves]).T


def error(found, truth):
    return float(np.nan_to_num(abs(found / truth - 1), nan=np.inf).max())


def truth_of(case, loads):
    curves, _ = series(case, loads, digits=round(-math.log10(case.target)) + 2, max_seconds=40)
    assert max((curve.errors / curve.values).max() for curve in curves) < case.target / 10
    for row in reference_rows(case.key):
        if (
            row["model"] == case.key
            and math.isclose(float(row["load"]), loads[-1])
            and row["measure"] in case.measures
        ):
            found = curves[case.measures.index(row["measure"])].values[-1]
            assert abs(found - float(row["expected"])) <= float(row["tolerance"]), row
    return values(curves)


def chain_runs(case, loads, truth):
    """For each load: the seconds, error and states of the smallest chain that meets the target."""
    size = 0.02
    for load, true in zip(loads, truth, strict=True):
        # The tail is about geometric in the load, which says where the search can start.
        size = max(size, 0.9 * math.log(loads[-1]) / math.log(load))
        while error(case.chain(case.model, load, size)[0], true) > case.target:
            size *= 1.08
            assert size < 2, "the chain does not approach the series"
        (found, states), seconds = timed(lambda load=load, size=size: case.chain(case.model, load, size))
        yield seconds, error(found, true), states


def automatic(case, loads, truth, allowed, digits=1):
    while error(values(series(case, loads, digits=digits)[0]), truth) > allowed:
        digits += 1
    (curves, solved), seconds = timed(lambda: series(case, loads, digits=digits))
    return seconds, error(values(curves), truth), solved


def sized(case, loads, truth, allowed, G):
    """The fewest terms that meet the error, and still do with two and four more: luck does not count."""
    terms, run = 4, 0
    while run < 3:
        terms += 2
        run = run + 1 if error(values(series(case, loads, terms=terms, G=G)[0]), truth) <= allowed else 0
    (curves, solved), seconds = timed(lambda: series(case, loads, terms=terms - 4, G=G))
    return seconds, error(values(curves), truth), solved


def against_chain(case, loads, truth):
    runs = list(chain_runs(case, loads, truth))
    for label, part in (("one load", slice(-1, None)), (f"{len(loads)} loads", slice(None))):
        times, errors, states = zip(*runs[part], strict=True)
        ours = [automatic(case, loads[part], truth[part], max(errors))]
        ours.append(sized(case, loads[part], truth[part], max(errors), ours[0][2].G))
        row = [f"{case.title}, {label}", f"{spell(sum(times))}, {max(errors):.0e}, {max(states):,} states"]
        for seconds, missed, solved in ours:
            row += [f"{spell(seconds)}, {missed:.0e}, {solved.terms} terms", ratio(sum(times) / seconds)]
        yield row


def against_ciw(case, loads, truth, seconds):
    runs = [
        case.simulation(case.model, load, seconds if load == loads[-1] else seconds / 30) for load in loads
    ]
    found, half_widths, _ = runs[-1]
    assert (abs(found - truth[-1]) < 3 * half_widths).all(), f"Ciw disagrees on {case.title}: {found}"
    needed = [
        taken * (half / true / 0.01).max() ** 2 for (_, half, taken), true in zip(runs, truth, strict=True)
    ]
    for label, part in (("one load", slice(-1, None)), (f"{len(loads)} loads", slice(None))):
        ran, reached = sum(run[2] for run in runs[part]), (half_widths / truth[-1]).max()
        row = [f"{case.title}, {label}", f"{spell(ran)}, ±{reached:.1%} at load {loads[-1]:.1f}"]
        row.append(spell(sum(needed[part])))
        for digits in (1, 2):
            ours, missed, _ = automatic(case, loads[part], truth[part], 0.01, digits)
            row += [f"{spell(ours)}, {missed:.0e}", ratio(sum(needed[part]) / ours)]
        yield row


def spell(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{float(f'{seconds:.3g}'):,g} s"


def ratio(times):
    return f"{float(f'{times:.2g}'):,.{int(times < 9.95) + int(times < 0.995)}f}×" + " (slower)" * bool(
        times < 1
    )


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", default="", help="only the cases whose title contains this")
    parser.add_argument(
        "--quick", action="store_true", help="four loads and short simulations, to see that it runs"
    )
    options = parser.parse_args(argv)
    chain_rows, ciw_rows, points = [], [], 4 if options.quick else CURVE_POINTS
    for case in cases():
        if options.only.lower() in case.title.lower():
            print(f"{case.title}...", file=sys.stderr)
            loads = case.model.load * np.arange(1, points + 1) / points
            truth = truth_of(case, loads)
            chain_rows += against_chain(case, loads, truth)
            ciw_rows += against_ciw(case, loads, truth, 1 if options.quick else 15)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print_table(["Case", "Truncated chain", "Series, automatic", "Gain", "Series, sized", "Gain"], chain_rows)
    print_table(
        [
            "Case",
            "Ciw, as run",
            "Ciw to ±1%, projected",
            "Series within 1%",
            "Gain",
            "Series, two digits stated",
            "Gain",
        ],
        ciw_rows,
    )


if __name__ == "__main__":
    main()
