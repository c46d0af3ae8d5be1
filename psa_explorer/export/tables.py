"""Tables as CSV."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from psa_explorer.layouts.explore import frames
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved

Table = tuple[Sequence[str], Iterable[Sequence[Any]]]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, float):
        return repr(float(value))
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


def estimates(solved: Solved, measures: Iterable[str], loads: Sequence[float], lens: Lens) -> Table:
    """A row for each measure and load. An unreliable estimate has no value, since none is believed."""
    rows = []
    for name in measures:
        for load in loads:
            estimate = solved.estimate(name, load, lens)
            value = None if estimate.error is None else estimate.value
            rows.append(
                (solved.model.name or "", name, load, value, estimate.error, estimate.status, estimate.method)
            )
    return ("model", "measure", "load", "value", "error", "status", "method"), rows


def series(solved: Solved, measure: str, load: float, lens: Lens) -> Table:
    """What the first two plots show."""
    _, partial, accelerated = frames.sequences(solved, measure, load, lens)
    rows = [(m, *pair) for m, pair in enumerate(zip(partial.tolist(), accelerated.tolist(), strict=True))]
    return ("last term", "partial sum", "accelerated estimate"), rows
