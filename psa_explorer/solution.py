"""`solve`, and the `Solution` that it returns."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_explorer.solver import solve as solving
from psa_explorer.solver.again import next_request
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.keywords import checks_keywords
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Curve, Estimate
from psa_explorer.solver.solved import Solved
from psa_explorer.solver.warming import compile_ahead

if TYPE_CHECKING:
    import pandas as pd


class Measures(Mapping[str, Estimate]):
    """The estimates at one load. It lists the usual measures, and answers for any name that the model determines."""

    def __init__(self, solution: "Solution", load: float) -> None:
        self._solution, self._load = solution, load

    def __getitem__(self, name: str) -> Estimate:
        return self._solution._solved_for(name, np.array([self._load])).estimate(name, self._load)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401 (this is `get`)

    def __contains__(self, name: object) -> bool:
        try:
            self._solution.model.measure(str(name))
        except ModelError:
            return False
        return True

    def __iter__(self) -> Iterator[str]:
        return iter(self._solution._solved.aimed_measures)

    def __len__(self) -> int:
        return len(self._solution._solved.aimed_measures)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each usual measure."""
        import pandas as pd  # slow to import

        rows = [asdict(self[name]) | {"meaning": self._solution.model.measure(name).meaning} for name in self]
        return pd.DataFrame(rows, pd.Index(list(self), name="measure")).astype({"error": float})

    def __repr__(self) -> str:
        width = max(map(len, self))
        return "\n".join([f"At load {self._load:g}:", *(f"  {name:{width}}  {self[name]}" for name in self)])

    def _repr_html_(self) -> str:
        from psa_explorer.layouts.notebook import solution_html

        return solution_html(self._solution._solved, self._load, dict(self))


class _ShownCurve(Curve):
    """A curve that warns of values that nobody should use, and draws itself in a notebook."""

    _curve: Curve

    def __init__(self, curve: Curve) -> None:
        vars(self).update(vars(curve), _curve=curve)

    @property
    def values(self) -> Floats:  # type: ignore[override]
        if count := self.statuses.count("unreliable"):
            warnings.warn(
                f"{count} of these {len(self.loads)} values of {self.measure} are unreliable, and may be far off. "
                "Their errors are NaN; see statuses.",
                stacklevel=2,
            )
        return self._curve.values

    def to_frame(self) -> "pd.DataFrame":
        return self._curve.to_frame()

    def __repr__(self) -> str:
        others = [f"{count} by {name}" for name, count in Counter(self.methods).items() if name != "series"]
        return f"Curve of {self.measure} at {len(self.loads)} loads" + (
            f" ({', '.join(others)})" if others else ""
        )

    def _repr_html_(self) -> str:
        from psa_explorer.layouts.notebook import curve_html

        return curve_html(self._curve)


@dataclass(frozen=True, eq=False)
class Series:
    # Of θ⁰, θ¹, … in `series_of`: the measure, or else what it is worked out from, such as a variance.
    coefficients: Floats
    # Of the measure, at the load. Each even column of the epsilon table ends at the last term.
    partial_sums: Floats
    epsilon: dict[int, Floats]
    series_of: str
    G: float
    theta: float


class Solution:
    """A solved model. Its stored coefficients answer at any load, with no new solve.

    Where they lack the digits of a measure that you read, it is solved again for that measure and load: a far tail, an
    expression of several queues, a time for which a customer must be followed, or a load very near the limit. A
    measure that was solved for stays instant along a curve, and on three queues or more, if one series serves all loads.
    """

    def __init__(self, model: Model, solved: Solved) -> None:
        self._model, self._solved = model, solved

    @property
    def model(self) -> Model:
        return self._model

    @property
    def terms(self) -> int:
        """The highest power in the series."""
        return self._solved.terms

    @property
    def G(self) -> float:
        return self._solved.G

    @property
    def stability_limit(self) -> float:
        """The load at which stability ends; for rates of your own on several queues, an estimate."""
        return self._solved.stability_limit

    def at(self, load: float | None = None) -> Measures:
        """The estimates at a load, by default the model's own."""
        if np.size(np.array(load, object)) != 1:
            raise ModelError("load: at() takes one load. For several, use curve(measure, loads).", "load")
        return Measures(
            self, float(self._solved.checked_loads([self.model.load if load is None else load])[0])
        )

    def curve(self, measure: str, loads: Iterable[float]) -> Curve:
        checked = self._solved.checked_loads(list(loads) if isinstance(loads, Iterator) else loads)
        return _ShownCurve(self._solved_for(measure, checked).curve(measure, checked))

    def series(
        self,
        measure: str,
        load: float | None = None,
        *,
        terms: int = 40,
        G: float = 0.0,
        variable: str | None = None,
    ) -> Series:
        """A measure's coefficients and its epsilon table, as the `series` command prints them."""
        model = self._solved.model
        table = solving.series(model, measure, load, terms, G, variable)
        of = table.series_of or model.measure(measure).name
        return Series(
            table.coefficients,
            table.partial_sums,
            dict(sorted(table.columns.items())),
            of,
            table.G,
            table.theta,
        )

    def _solved_for(self, name: str, loads: Floats) -> Solved:
        if request := next_request(self._solved, [name], loads.tolist()):
            self._solved = self._solved.with_more(solving.solve(self._solved.model, request))
        return self._solved

    def _shown_load(self) -> float:
        return (self._solved.request.loads or [self.model.load])[0]

    def __repr__(self) -> str:
        title = self.model.name or self.model.title
        return f"{title}: {self.terms} terms, G = {self.G:g}\n{self.at(self._shown_load())!r}"

    def _repr_html_(self) -> str:
        return Measures(self, self._shown_load())._repr_html_()


@checks_keywords
def solve(
    model: Model,
    *,
    digits: int | None = None,
    terms: int | None = None,
    G: float | None = None,
    max_seconds: float | None = None,
    loads: Iterable[float] | None = None,
    measures: Iterable[str] | None = None,
    method: str | None = None,
) -> Solution:
    """Solve a model to `digits` significant digits (6), or for about `max_seconds` (30), whichever comes first.

    G and the number of terms are chosen unless given. The digits are sought at `loads` for `measures`; by default at
    the model's own load and then along its whole curve, for the family's usual measures. Where the series falls short
    another method stands in, unless `method` is "series" or `terms` or `G` is given. An argument overrides the
    model's [solver] table.
    """
    if not isinstance(model, Model):
        raise ModelError(
            "model: this is no model. Build one, such as Polling(...), or read one with load_model(path)."
        )
    request = Request.of(
        model.solver,
        digits=digits,
        terms=terms,
        G=G,
        max_seconds=max_seconds,
        loads=loads,
        measures=measures,
        method=method,
        whole_curve=loads is None and model.variable.spans_loads,
    )
    compile_ahead()
    solved = solving.solve(model, request)
    if solved.limit_warning:
        warnings.warn(solved.limit_warning, stacklevel=3)
    return Solution(model, solved)
