"""Any measures against one or two parameters."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.keywords import checks_keywords
from psa_explorer.solver.base.request import Request, checked_load
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.sweeps.paths import places, with_values
from psa_explorer.sweeps.workers import Case, Workers, solve_all

if TYPE_CHECKING:
    import pandas as pd

MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class Sweep:
    """Results on a grid. Each array has one axis for each entry of `axes`, in that order.

    A point with no result has the status "failed", a NaN value, and the cause as its note.
    """

    axes: dict[str, Floats]
    measures: tuple[str, ...]
    _points: NDArray[Any]

    def values(self, measure: str) -> Floats:
        """NaN where the point failed or is unreliable."""
        return self._column(measure, "value").astype(float)

    def errors(self, measure: str) -> Floats:
        return self._column(measure, "error").astype(float)

    def statuses(self, measure: str) -> NDArray[np.str_]:
        return self._column(measure, "status").astype(str)

    def notes(self, measure: str) -> NDArray[np.str_]:
        return self._column(measure, "note").astype(str)

    def rows(self) -> Iterator[dict[str, Any]]:
        """For each point and measure: the parameters, then measure, value, error, status, note and method."""
        for values, point in zip(itertools.product(*self.axes.values()), self._points.flat, strict=True):
            where = dict(zip(self.axes, map(float, values), strict=True))
            yield from (where | {"measure": name} | _cells(point, name) for name in self.measures)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(list(self.rows()))

    def _column(self, measure: str, field: str) -> NDArray[np.object_]:
        if measure not in self.measures:
            raise fields.bad("measure", f"{measure} was not swept. Use one of: {', '.join(self.measures)}.")
        cells = [_cells(point, measure)[field] for point in self._points.flat]
        return np.array(cells, object).reshape(self._points.shape)


def _cells(point: dict[str, Estimate] | str, measure: str) -> dict[str, Any]:
    if isinstance(point, str):
        return {"value": math.nan, "error": math.nan, "status": "failed", "note": point, "method": ""}
    found = point[measure]
    value, error = (math.nan, math.nan) if found.error is None else (found.value, found.error)
    return {
        "value": value,
        "error": error,
        "status": found.status,
        "note": found.note,
        "method": found.method,
    }


@checks_keywords
def sweep(
    model: Model,
    vary: Mapping[str, Iterable[float]],
    measures: str | Sequence[str] | None = None,
    *,
    load: float | None = None,
    digits: int = 4,
    max_seconds: float = 10,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Solve the model at every combination of the values in `vary`, such as `{"bernoulli[1]": [0, 0.5, 1]}`.

    Each point is solved at the load that its own rates give, unless `load` is given or varied.
    `max_seconds` is for each solve. Points that an earlier call has solved come from the cache.
    """
    axes = _axes(vary, load)
    names = (measures,) if isinstance(measures, str) else tuple(measures or model.default_measures())
    others = [path for path in axes if path != "load"]
    table = model.to_dict()
    entries = [places(table, path) for path in others]
    if len(entries) == 2 and set(entries[0]) & set(entries[1]):
        raise fields.bad("vary", f"{others[0]} and {others[1]} set the same number. Vary two different ones.")
    for name in names:
        model.measure(name)

    def make(values: tuple[float, ...]) -> Model:
        return (
            model_from_dict(with_values(table, list(zip(entries, values, strict=True)))) if values else model
        )

    loads = axes["load"].tolist() if "load" in axes else None if load is None else [checked_load(load)]
    grid = itertools.product(*(axes[path].tolist() for path in others))
    cases = [Case(functools.partial(make, values), loads, names) for values in grid]
    size = math.prod(map(len, axes.values()))

    def report(share: float) -> None:
        if progress:
            progress(share, f"Sweeping: {int(share * size):,} of {size:,} points")

    with Workers(workers, scheduler) as pool:
        outcomes = solve_all(pool, cases, Request(digits=digits, max_seconds=max_seconds), report)
    points = np.array(outcomes, object)
    if next(iter(axes)) == "load":
        points = points.T
    return Sweep(axes, names, points.reshape([len(values) for values in axes.values()]))


def _axes(vary: Mapping[str, Iterable[float]], load: float | None) -> dict[str, Floats]:
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise fields.bad("vary", "a sweep varies one or two parameters. Give each its list of values.")
    axes = {}
    for path, values in vary.items():
        name = "load" if fields.text("vary", path).strip().lower() == "load" else path
        listed = list(itertools.islice(values, MOST_POINTS + 1)) if isinstance(values, Iterable) else values
        axes[name] = np.array([fields.real(*entry) for entry in fields.entries(f"vary, {path}", listed)])
    if "load" in axes and load is not None:
        raise fields.bad("load", "it is both given and varied. Leave one out.")
    for value in axes.get("load", ()):
        checked_load(value)
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise fields.bad("vary", f"the grid has over {MOST_POINTS:,} points. Use fewer values.")
    return axes
