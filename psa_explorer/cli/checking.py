"""The commands check and reference. Each ends with status 1 if it finds a difference."""

from __future__ import annotations

import math
import time
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from psa_explorer.cli.output import cells, print_json, print_notes, print_table, progress_line, record
from psa_explorer.cli.solving import given, measures_of, model_of, print_heading, solved_for
from psa_explorer.reference import compare, reference_rows
from psa_explorer.solver.analysis.chain_check import solve_chain
from psa_explorer.solver.analysis.exact_check import beside_exact
from psa_explorer.solver.analysis.laws import needed_measures, residuals
from psa_explorer.solver.analysis.simulation import Interval, simulate
from psa_explorer.solver.analysis.verdicts import against_chain, against_exact, against_simulation
from psa_explorer.solver.base import fields
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.results import digits

_VERDICTS = {True: "agrees", False: "DIFFERS", None: "undecided"}


def check(options: Namespace) -> int:
    model = model_of(options)
    names, load = measures_of(model, options), model.load if options.load is None else options.load
    most_states = fields.whole("--max-states", options.max_states, 100, 10**9)
    solved = solved_for(
        model, options, names + needed_measures(model), None if options.load is None else [load]
    )
    estimates, laws = {name: solved.estimate(name, load) for name in names}, residuals(solved, load)
    with progress_line() as progress:
        simulated = simulate(model, load, names, seed=options.seed, events=options.events, progress=progress)
        chain = solve_chain(model, load, names, most_states, progress, max_seconds=options.max_seconds or 30)
    by_simulation = {name: against_simulation(estimates[name], simulated[name]).agrees for name in names}
    by_chain = {name: against_chain(estimates[name], chain, name).agrees for name in names}
    exact = beside_exact(solved, names, load)
    by_exact = {name: against_exact(*pair).agrees for name, pair in exact.items()}
    verdicts = [*(law.holds for law in laws), *by_simulation.values(), *by_chain.values(), *by_exact.values()]
    if options.json:
        measures = {
            name: {
                "series": record(estimates[name]),
                "simulation": asdict(simulated[name]) | {"agrees": by_simulation[name]},
                "direct": {"value": chain.values[name], "agrees": by_chain[name]},
            }
            for name in names
        }
        for name, (other, truth) in exact.items():
            measures[name]["exact"] = record(truth) | {"against": record(other), "agrees": by_exact[name]}
        facts = {key: getattr(chain, key) for key in ("states", "lost_mass", "converged")}
        print_json(
            {"load": load, "identities": [asdict(law) for law in laws], "measures": measures, "direct": facts}
        )
        return int(False in verdicts)

    print_heading(solved)
    for law in laws:
        allowed = "" if law.error is None else f", allowed {law.error:.1e}"
        sides = f"{law.left:.6g} and {law.right:.6g}, residual {law.left - law.right:.1e}"
        print(f"{law.name} ({law.source})")
        print(f"  {_VERDICTS[law.holds]}: {sides}{allowed}")
    if not laws:
        print("No conservation law applies to this model.")
    print(f"\nAt load {load:g}. Simulation: {options.events:,} events, seed {options.seed}, 95% intervals.")
    stalled = "" if chain.converged else "; its iteration did not converge"
    print(f"Direct solution: {chain.states:,} states, lost mass {chain.lost_mass:.0e}{stalled}.\n")
    rows = [
        [
            name,
            " ".join(cells(estimates[name].value, estimates[name].error)),
            estimates[name].method,
            _spell(simulated[name]),
            _VERDICTS[by_simulation[name]],
            "-" if math.isnan(chain.values[name]) else f"{chain.values[name]:.9g}",
            _VERDICTS[by_chain[name]],
        ]
        for name in names
    ]
    print_table(["measure", "answer", "method", "simulation", "", "direct", ""], rows)
    if exact:
        print()
        print_table(
            ["measure", "exact", "without the formula", "method", ""],
            (
                [
                    name,
                    *(" ".join(cells(e.value, e.error)) for e in (truth, other)),
                    other.method,
                    _VERDICTS[by_exact[name]],
                ]
                for name, (other, truth) in exact.items()
            ),
        )
    print_notes((name, found[name].note) for found in (estimates, simulated) for name in names)
    counts = {word: verdicts.count(verdict) for verdict, word in _VERDICTS.items()}
    print(f"\n{counts['agrees']} agree, {counts['DIFFERS']} differ, {counts['undecided']} undecided.")
    return int(False in verdicts)


def _spell(interval: Interval) -> str:
    return digits.interval(interval.value, interval.half_width) if interval.half_width < math.inf else "-"


def reference(options: Namespace) -> int:
    rows, started = reference_rows(options.only or ""), time.monotonic()
    if not rows:
        raise fields.bad(
            "--only", f"no model or source contains {options.only!r}. Try polling, shortest-4 or 1990."
        )
    settings: dict[str, Any] = {"max_seconds": 60} | given(options, "digits", "max_seconds")
    Request(**settings)  # bad settings are bad input, not rows that differ
    with progress_line() as progress:
        different = [found for found in compare(rows, progress, **settings) if not found.holds]
    if options.json:
        print_json(
            {"rows": len(rows), "different": [found.row | record(found.estimate) for found in different]}
        )
        return int(bool(different))
    if different:
        keys = ["source", "model", "load", "measure", "expected", "tolerance"]
        lines = [
            [
                *(found.row[key] for key in keys),
                f"{found.estimate.value:.10g}",
                cells(0, found.estimate.error)[1],
            ]
            for found in different
        ]
        print_table([*keys, "computed", "error"], lines)
        print_notes((found.row["model"], found.estimate.note) for found in different)
        print()
    print(
        f"{len(rows) - len(different):,} of {len(rows):,} values hold ({time.monotonic() - started:.0f} s)."
    )
    return int(bool(different))
