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
    """The results on a grid of parameters, as `sweep` returns them.

    Each array of results has one axis for each entry of `axes`, in that order. A point that is invalid or unstable has
    the status "failed", a NaN value, and the cause as its note.

    Attributes
    ----------
    axes : dict of str to numpy.ndarray
        The values of each parameter that was varied.
    measures : tuple of str
        The names of the measures.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.Queue(arrival_rate=1, service_rate=2)
    >>> result = psa.sweep(model, {"arrival_rate": [1, 1.5, 3]}, "E[L]")
    >>> result.axes["arrival_rate"].tolist(), result.measures
    ([1.0, 1.5, 3.0], ('E[L]',))
    """

    axes: dict[str, Floats]
    measures: tuple[str, ...]
    _points: NDArray[Any]

    def values(self, measure: str) -> Floats:
        """The value of a measure at each point of the grid.

        Parameters
        ----------
        measure : str
            One of `measures`.

        Returns
        -------
        numpy.ndarray of float
            NaN where the point failed or is unreliable.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> model = psa.Queue(arrival_rate=1, service_rate=2)
        >>> result = psa.sweep(model, {"arrival_rate": [1, 1.5, 3]}, "E[L]")
        >>> result.values("E[L]").round(3).tolist()
        [1.0, 3.0, nan]
        """
        return self._column(measure, "value").astype(float)

    def errors(self, measure: str) -> Floats:
        """The estimated absolute error of a measure at each point of the grid.

        Parameters
        ----------
        measure : str
            One of `measures`.

        Returns
        -------
        numpy.ndarray of float
            NaN where the point failed or is unreliable.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> model = psa.Queue(arrival_rate=1, service_rate=2)
        >>> result = psa.sweep(model, {"arrival_rate": [1, 1.5, 3]}, "E[L]")
        >>> (result.errors("E[L]") < 0.001).tolist()
        [True, True, False]
        """
        return self._column(measure, "error").astype(float)

    def statuses(self, measure: str) -> NDArray[np.str_]:
        """The status of a measure at each point of the grid.

        Parameters
        ----------
        measure : str
            One of `measures`.

        Returns
        -------
        numpy.ndarray of str
            "converged", "approximate" or "unreliable", as in an `Estimate`, or "failed".

        Examples
        --------
        >>> import psa_explorer as psa
        >>> model = psa.Queue(arrival_rate=1, service_rate=2)
        >>> result = psa.sweep(model, {"arrival_rate": [1, 1.5, 3]}, "E[L]")
        >>> result.statuses("E[L]").tolist()
        ['converged', 'converged', 'failed']
        """
        return self._column(measure, "status").astype(str)

    def notes(self, measure: str) -> NDArray[np.str_]:
        """The note on a measure at each point of the grid.

        Parameters
        ----------
        measure : str
            One of `measures`.

        Returns
        -------
        numpy.ndarray of str
            Why the point failed, or what limits its digits. Empty if there is nothing to say.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> model = psa.Queue(arrival_rate=1, service_rate=2)
        >>> result = psa.sweep(model, {"arrival_rate": [1, 1.5, 3]}, "E[L]")
        >>> "stable" in result.notes("E[L]")[2]
        True
        """
        return self._column(measure, "note").astype(str)

    def rows(self) -> Iterator[dict[str, Any]]:
        """The results one by one.

        Returns
        -------
        iterator of dict
            For each point and measure: the parameters, then measure, value, error, status, note and method.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> model = psa.Queue(arrival_rate=1, service_rate=2)
        >>> result = psa.sweep(model, {"arrival_rate": [1, 1.5, 3]}, "E[L]")
        >>> [(row["arrival_rate"], row["status"]) for row in result.rows()]
        [(1.0, 'converged'), (1.5, 'converged'), (3.0, 'failed')]
        """
        for values, point in zip(itertools.product(*self.axes.values()), self._points.flat, strict=True):
            where = dict(zip(self.axes, map(float, values), strict=True))
            yield from (where | {"measure": name} | _cells(point, name) for name in self.measures)

    def to_frame(self) -> pd.DataFrame:
        """The results as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each point and measure.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> model = psa.Queue(arrival_rate=1, service_rate=2)
        >>> result = psa.sweep(model, {"arrival_rate": [1, 1.5, 3]}, "E[L]")
        >>> list(result.to_frame().columns)
        ['arrival_rate', 'measure', 'value', 'error', 'status', 'note', 'method']
        """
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
    """Solve a model at every combination of the values of one or two parameters.

    Points that an earlier call has solved come from the cache. The model's `solver` settings are not used.

    Parameters
    ----------
    model : Model
        It gives all the numbers that are not varied.
    vary : dict of str to list of float
        The values of each parameter, by its path: "load", "servers", "bernoulli[1]" or "service[2].mean", say.
        Queues count from 1, and a path without an index sets the number at every queue.
    measures : str or list of str, optional
        By default, ``model.default_measures()``.
    load : float, optional
        Solve every point at this load. By default, each is solved at the load that its own rates give.
    digits : int, default 4
        The significant digits that each solve aims for.
    max_seconds : float, default 10
        The time allowed for each solve.
    workers : int, optional
        How many local processes may share the work. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to solve on its cluster.
    progress : callable, optional
        Called as ``progress(fraction, text)`` while the work goes on. An exception from it stops the work.

    Returns
    -------
    Sweep
        The values, errors and statuses on the grid.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.Queue(arrival_rate=1, service_rate=2)
    >>> result = psa.sweep(model, {"servers": [1, 2], "load": [0.5, 0.8]}, "E[L]")
    >>> result.values("E[L]").round(2).tolist()
    [[1.0, 4.0], [1.33, 4.44]]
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
