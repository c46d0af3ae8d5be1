"""The commands that solve many times: sweep, optimise and target."""

from __future__ import annotations

from argparse import Namespace

from psa_explorer import sweeps
from psa_explorer.cli.output import (
    cells,
    print_csv,
    print_json,
    print_notes,
    print_table,
    printable,
    progress_line,
    record,
)
from psa_explorer.cli.solving import given, measures_of, model_of
from psa_explorer.solver.base import fields
from psa_explorer.targets import Parameter, highest_load, least

_SETTINGS = ("load", "digits", "max_seconds", "workers", "scheduler")
_SHOWN_TRIALS = 10


def sweep(options: Namespace) -> int:
    model, vary = model_of(options), dict(options.vary)
    if len(vary) < len(options.vary):
        raise fields.bad("--vary", "one parameter is given twice. List all its values in one --vary.")
    with progress_line() as progress:
        result = sweeps.sweep(
            model, vary, measures_of(model, options), progress=progress, **given(options, *_SETTINGS)
        )
    rows = list(result.rows())
    if options.json:
        print_json({"axes": result.axes, "results": rows})
    elif options.csv:
        print_csv(rows)
    else:
        places = [[f"{row[path]:g}" for path in result.axes] for row in rows]
        print_table(
            [*result.axes, "measure", "value", "error", "status", "method"],
            (
                [*at, row["measure"], *cells(row["value"], row["error"]), row["status"], row["method"]]
                for at, row in zip(places, rows, strict=True)
            ),
        )
        print_notes((f"({', '.join(at)})", row["note"]) for at, row in zip(places, rows, strict=True))
    return 0


def optimise(options: Namespace) -> int:
    search = sweeps.best_order if options.over == "order" else sweeps.best_bernoulli
    with progress_line() as progress:
        optimum = search(model_of(options), options.costs, progress=progress, **given(options, *_SETTINGS))
    if options.json:
        trials = [
            {
                options.over: t.choice,
                "cost": record(t.cost),
                "waits": {name: record(w) for name, w in t.waits.items()},
            }
            for t in optimum.trials
        ]
        print_json({"best": trials[0], "note": optimum.note, "trials": trials})
        return 0
    names = list(optimum.best.waits)
    rows = [
        [", ".join(f"{entry:g}" for entry in trial.choice), *cells(trial.cost.value, trial.cost.error)]
        + [cells(wait.value, wait.error)[0] for wait in trial.waits.values()]
        for trial in optimum.trials[:_SHOWN_TRIALS]
        if trial.waits
    ]
    print_table([options.over, "cost", "error", *names], rows)
    print(f"\nBest {options.over}: {rows[0][0]}. {optimum.note}")
    return 0


def target(options: Namespace) -> int:
    model, settings = model_of(options), given(options, "at_most", "at_least", "digits", "max_seconds")
    if len(options.measure or ()) != 1 or (options.at_most is None) == (options.at_least is None):
        cure = f"Add, for example, --measure '{model.default_measures()[0]}' --at-most 2."
        raise fields.bad("--measure", f"a target is one measure, with --at-most or --at-least. {cure}")
    if not options.least and (options.load or options.among):
        raise fields.bad(
            "--load" if options.load else "--among", "it goes with --least. Remove it, or add that."
        )
    [name] = measures_of(model, options)
    with progress_line() as progress:
        if options.least:
            whole = options.among and options.among == "whole"
            if (
                whole is False
                and options.least.lower() != "load"
                and Parameter(model, options.least).only_whole
            ):
                raise fields.bad("--among", f"{options.least} takes only whole numbers. Leave this flag out.")
            found = least(
                model, options.least, name, whole=whole, load=options.load, progress=progress, **settings
            )
        else:
            found = highest_load(model, name, progress=progress, **settings)
    if options.json:
        print_json(vars(found) | {"measure": name, "estimate": found.estimate and record(found.estimate)})
    else:
        print(printable(str(found)))
        if found.estimate:
            print(printable(f"There, {name} = {found.estimate}"))
    return 0
