"""The commands solve, series and asymptotics."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from typing import Any

from psa_explorer.cli.output import (
    cells,
    print_csv,
    print_json,
    print_notes,
    print_table,
    printable,
    progress_line,
    record,
    tell,
)
from psa_explorer.model_file import file_bytes, read_model
from psa_explorer.solver import solve as solving
from psa_explorer.solver.analysis.asymptotics import heavy_traffic, light_traffic
from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.solved import Solved
from psa_explorer.solver.warming import compile_ahead
from psa_explorer.sweeps import paths

_SHOWN_COLUMNS = (0, 2, 4, 6, 8, 16)  # those of Blanc 1990, table 1


def model_of(options: Namespace) -> Model:
    """The file's model, with the numbers that --set changes."""
    model = read_model(file_bytes(options.file), notify=tell)
    if not options.set:
        return model
    table = model.to_dict()
    changes = [(paths.places(table, path, key="--set"), value) for path, value in options.set]
    try:
        return model_from_dict(paths.with_values(table, changes))
    except ModelError as error:
        raise fields.bad("--set", f"the changed model is not valid. {error}") from None


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """The flags that were given, so that defaults stay in one place."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def measures_of(model: Model, options: Namespace) -> list[str]:
    names = options.measure or model.default_measures()
    return list(dict.fromkeys(model.measure(name).name for name in names))


def solved_for(
    model: Model, options: Namespace, measures: Iterable[str], loads: Sequence[float] | None, **defaults: Any
) -> Solved:
    """A flag goes before the file's [solver] table."""
    flags = given(options, "digits", "terms", "G", "max_seconds", "method")
    request = Request.of(defaults, model.solver, flags, loads=loads or None, measures=measures)
    compile_ahead()
    with progress_line() as progress:
        solved = solving.solve(model, request, progress)
    if solved.limit_warning:
        tell(f"psa-explorer: {solved.limit_warning}")
    return solved


def print_heading(solved: Solved) -> None:
    model = solved.model
    print(printable(model.name or f"{model.title}, {model.queues} queue{'s' * (model.queues > 1)}"))
    print(f"{solved.terms} terms, G = {solved.G:.3g}, {solved.states:,} states, {solved.seconds:.2f} s")
    if solved.model.stability_limit is None:
        print(solved.stability_note)
    print()


def solve(options: Namespace) -> int:
    model = model_of(options)
    names = measures_of(model, options)
    solved = solved_for(model, options, names, options.load)
    # A load worked out from rates carries their rounding: 0.64 + 0.16 should read 0.8.
    loads = options.load or [model.load]
    results = [
        (float(f"{load:.14g}"), {name: solved.estimate(name, load) for name in names}) for load in loads
    ]
    flat = [(load, name, estimate) for load, estimates in results for name, estimate in estimates.items()]
    if options.json:
        listed = [
            {"load": load, "measures": {n: record(e) for n, e in found.items()}} for load, found in results
        ]
        print_json({"results": listed, "terms": solved.terms, "G": solved.G, "states": solved.states})
    elif options.csv:
        print_csv([{"load": load, "measure": name} | asdict(e) for load, name, e in flat])
    else:
        print_heading(solved)
        rows = [
            [f"{load:g}", n, *cells(e.value, e.error), e.status, e.method, model.measure(n).meaning]
            for load, n, e in flat
        ]
        print_table(["load", "measure", "value", "error", "status", "method", "meaning"], rows)
        print_notes((f"{name} at {load:g}" if len(loads) > 1 else name, e.note) for load, name, e in flat)
    return 0


def series(options: Namespace) -> int:
    model = model_of(options)
    if len(options.measure or ()) != 1:
        raise fields.bad(
            "--measure",
            f"series needs exactly one. Add, for example, --measure '{model.default_measures()[0]}'.",
        )
    name = model.measure(options.measure[0]).name
    load = model.load if options.load is None else options.load
    settings: dict[str, Any] = {"terms": 40, "G": 0.0} | model.solver | given(options, "terms", "G")
    table = solving.series(model, name, load, settings["terms"], settings["G"], variable=options.variable)
    columns = dict(sorted(table.columns.items()))
    if options.json:
        document = {
            "coefficients": table.coefficients,
            "partial_sums": table.partial_sums,
            "epsilon": columns,
        }
        print_json(
            document
            | {"series_of": table.series_of or name, "load": load, "G": table.G, "theta": table.theta}
        )
        return 0
    print(f"{table.series_of or name} at load {load:g}, G = {table.G:g}, θ = {table.theta:.6g}\n")
    shown, count = [order for order in _SHOWN_COLUMNS if order in columns], len(table.coefficients)
    rows = [
        [str(m), f"{table.coefficients[m]: .8e}", f"{table.partial_sums[m]:.9g}"]
        + [f"{columns[k][m - count]:.9g}" if count - m <= len(columns[k]) else "" for k in shown]
        for m in range(count)
    ]
    print_table(["m", " coefficient", "partial sum", *(f"ε{order}" for order in shown)], rows)
    return 0


def asymptotics(options: Namespace) -> int:
    model = model_of(options)
    names, count = measures_of(model, options), fields.whole("--count", options.count, 1, 20)
    aims = {"digits": 10, "max_seconds": 10, "method": "series", "whole_curve": model.variable.spans_loads}
    solved = solved_for(model, options, names, None, **aims)
    notes = {name: [solved.limit_warning] if solved.limit_warning else [] for name in names}

    def leading(terms: Callable[[Solved, str, int], list[Any]], name: str) -> list[Any]:
        """A model may have one of the two limits and not the other."""
        try:
            return terms(solved, name, count)
        except ModelError as error:
            notes[name].append(str(error))
            return []

    light = {name: leading(light_traffic, name) for name in names}
    heavy = {name: leading(heavy_traffic, name) for name in names}
    gap = (
        "1/ρ"
        if model.finite
        else "1 − ρ"
        if solved.stability_limit == 1
        else f"1 − ρ/{solved.stability_limit:.7g}"
    )
    if options.json:
        listed = {
            name: {
                "light_traffic": [{"power": power, "coefficient": value} for power, value in light[name]],
                "heavy_traffic": [{"power": power} | record(estimate) for power, estimate in heavy[name]],
                "notes": notes[name],
            }
            for name in names
        }
        print_json({"limit": solved.stability_limit, "measures": listed})
        return 0
    print_heading(solved)
    if rows := [[name, f"ρ^{power:g}", f"{value: #.4g}"] for name in names for power, value in light[name]]:
        print("Light traffic: the leading terms as the load ρ falls to 0\n")
        print_table(["measure", "term", " coefficient"], rows)
    if terms := [(name, f"({gap})^{power:g}", e) for name in names for power, e in heavy[name]]:
        print(f"\nHeavy traffic: the leading terms as {gap} falls to 0\n")
        rows = [[name, term, *cells(e.value, e.error), e.status] for name, term, e in terms]
        print_table(["measure", "term", "coefficient", "error", "status"], rows)
    unreliable = [(name, e.note) for name, _, e in terms if e.error is None]
    print_notes([(name, note) for name in names for note in notes[name]] + unreliable)
    return 0
