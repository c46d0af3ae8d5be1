"""Tables as CSV."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from psa_explorer.layouts.explore import frames
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.layouts.words import printable
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solved import Solved

#: A header and rows.
Table = tuple[Sequence[str], Sequence[Sequence[Any]]]
ESTIMATE = ("value", "error", "status", "method")

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, float):
        return repr(float(value))
    if isinstance(value, str):
        value = printable(value)
    # A spreadsheet would run such a cell as a formula; the apostrophe keeps it text.
    if isinstance(value, str) and not _NUMBER.fullmatch(value):
        if value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
    return value


def to_csv(table: Table) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel misreads anything but ASCII."""
    header, rows = table
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in [header, *rows])
    return text.getvalue().encode("utf-8-sig")


def listed(model: Model, found: Iterable[tuple[str, float, Estimate]]) -> Table:
    """A row for each measure, load and estimate."""
    rows = [(model.name, name, load, *cells(estimate)) for name, load, estimate in found]
    return ("model", "measure", "load", *ESTIMATE), rows


def cells(estimate: Estimate) -> tuple[Any, ...]:
    """The columns `ESTIMATE`. An unreliable estimate has no value, since none is believed."""
    value = None if estimate.error is None else estimate.value
    return value, estimate.error, estimate.status, estimate.method


def curve(
    solved: Solved, measure: str, load: float, summation: Summation, laid: Iterable[Overlay] = ()
) -> Table:
    """What the load curve shows: the curve, its mark at the page's load, and the points of Check."""
    loads = sorted({*frames.curve_loads(solved, measure), load})
    header, rows = listed(solved.model, [(measure, x, solved.estimate(measure, x, summation)) for x in loads])
    checks = [
        (solved.model.name, measure, *point, "check", overlay.label)
        for overlay in laid
        if overlay.measure == measure
        for point in zip(overlay.loads, overlay.values, overlay.errors, strict=True)
    ]
    return header, [*rows, *checks]


def measures(solved: Solved, measure: str, load: float, summation: Summation) -> Table:
    """First the page's answer. As on the screen, G, order and terms apply to that alone."""
    others = [name for name in solved.model.offered_measures() if name != measure]
    found = [(name, load, solved.estimate(name, load)) for name in others]
    return listed(solved.model, [(measure, load, solved.estimate(measure, load, summation)), *found])


def series(solved: Solved, measure: str, load: float, summation: Summation) -> Table:
    """What the first two plots show. For a measure with no series, that is the series of another."""
    name = solved.with_series(measure).name
    table, partial, accelerated = frames.sequences(solved, name, load, summation)
    pairs = zip(partial.tolist(), accelerated.tolist(), strict=True)
    rows = [(m, *pair, name, table.load) for m, pair in enumerate(pairs)]
    return ("last term", "partial sum", "accelerated estimate", "measure", "load"), rows
