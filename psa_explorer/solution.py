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
    """The estimates at one load, as `Solution.at` returns them: a mapping from a measure's name to its `Estimate`.

    Printing or iterating gives the measures that were solved for, but you can look up any that the model determines.
    In a name, N1 is the length of queue 1, L the number in the system, Q the number waiting, W the waiting time and
    S the sojourn time. Examples are "E[W]", "sd[N1]", "P[L>3]", "p95[S]" and "throughput".

    Examples
    --------
    >>> import psa_explorer as psa
    >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
    >>> measures = solution.at(0.5)
    >>> round(measures["E[L]"], 4), round(measures["P[L>3]"], 4)
    (1.0, 0.0625)
    """

    def __init__(self, solution: "Solution", load: float) -> None:
        self._solution, self._load = solution, load

    def __getitem__(self, name: str) -> Estimate:
        return self._solution._solved_for(name, np.array([self._load])).estimate(name, self._load)

    def get(self, name: str, default: Any = None) -> Any:
        """Look up a measure that the model may not have.

        Parameters
        ----------
        name : str
            The measure, such as "E[W]".
        default : optional
            What to return if the model has no such measure.

        Returns
        -------
        Estimate
            The estimate, or else `default`.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
        >>> print(solution.at().get("E[N2]"))
        None
        """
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
        """The measures that were solved for, as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each measure, with its value, error, status, note, method and meaning.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
        >>> print(solution.at().to_frame().loc["E[L]", "value"].round(4))
        1.0
        """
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
    # A curve that warns of values that nobody should use, and draws itself in a notebook. To help() it is a Curve.
    __doc__ = Curve.__doc__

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
    """The power series of a measure and its epsilon table, as `Solution.series` returns them.

    Attributes
    ----------
    coefficients : numpy.ndarray
        The coefficients of θ⁰, θ¹, … in the series of `series_of`.
    partial_sums : numpy.ndarray
        The measure at the load, from the series up to each of those powers.
    epsilon : dict of int to numpy.ndarray
        The even columns 0, 2, 4, … of Wynn's epsilon table for the measure. Each ends at the last term.
    series_of : str
        What the coefficients belong to. A standard deviation has no power series, so for one they are the variance's.
    G : float
        The parameter of the mapping from the load to θ.
    theta : float
        The value of θ at the load.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
    >>> series = solution.series("E[L]", load=0.5, terms=4)
    >>> series.partial_sums.round(4).tolist()
    [0.0, 0.5, 0.75, 0.875, 0.9375]
    """

    coefficients: Floats
    partial_sums: Floats
    epsilon: dict[int, Floats]
    series_of: str
    G: float
    theta: float


class Solution:
    """A solved model, as `solve` returns it. Read it with `at` for one load, or with `curve` for many.

    It stores the coefficients of a power series, so another load usually needs no new solve. If the stored
    coefficients lack the digits of a measure that you read, the model is solved again for that measure and load. That
    can happen for a far tail, an expression of several queues, the distribution of a waiting time, or a load very
    near the stability limit. A measure that was solved for is not solved again along a curve, or on three queues or
    more, if one series serves all loads.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
    >>> [round(solution.at(load)["E[L]"], 4) for load in (0.5, 0.9)]
    [1.0, 9.0]
    """

    def __init__(self, model: Model, solved: Solved) -> None:
        self._model, self._solved = model, solved

    @property
    def model(self) -> Model:
        """The model that was solved.

        Returns
        -------
        Model
            The object that was passed to `solve`.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
        >>> solution.model.load
        0.5
        """
        return self._model

    @property
    def terms(self) -> int:
        """How far the power series was computed.

        Returns
        -------
        int
            The highest power in the series.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> psa.solve(psa.Queue(arrival_rate=1, service_rate=2), terms=20).terms
        20
        """
        return self._solved.terms

    @property
    def G(self) -> float:
        """The parameter of the mapping that makes the series converge.

        Returns
        -------
        float
            The G in θ = (1 + G)ρ / (1 + Gρ), where ρ is the load as a share of the stability limit. For a finite
            model, θ = Gρ / (1 + Gρ), where ρ is the load. With G = 0 the series is in ρ itself.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> psa.solve(psa.Queue(arrival_rate=1, service_rate=2), G=1.5).G
        1.5
        """
        return self._solved.G

    @property
    def stability_limit(self) -> float:
        """The load at which the system stops being stable.

        Returns
        -------
        float
            Infinity if it is stable at every load. For rates of your own on several queues, this is an estimate.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
        >>> solution.stability_limit
        1.0
        """
        return self._solved.stability_limit

    def at(self, load: float | None = None) -> Measures:
        """The estimates of all measures at one load.

        Parameters
        ----------
        load : float, optional
            By default, the model's own load. Another load multiplies all arrival rates by one factor. In a closed
            network and in `ServiceCoupled` it changes a service rate instead.

        Returns
        -------
        Measures
            A mapping from the name of a measure, such as "E[W]" or "P[L>3]", to its `Estimate`.

        Raises
        ------
        ModelError
            If the system is unstable at this load.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
        >>> round(solution.at(0.9)["E[W]"], 4)
        4.5
        """
        if np.size(np.array(load, object)) != 1:
            raise ModelError("load: at() takes one load. For several, use curve(measure, loads).", "load")
        return Measures(
            self, float(self._solved.checked_loads([self.model.load if load is None else load])[0])
        )

    def curve(self, measure: str, loads: Iterable[float]) -> Curve:
        """One measure at many loads.

        Parameters
        ----------
        measure : str
            Its name, such as "E[W]".
        loads : iterable of float
            The loads, all below the stability limit.

        Returns
        -------
        Curve
            The value, error, status and method at each load.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
        >>> solution.curve("E[L]", [0.5, 0.75, 0.9]).values.round(4).tolist()
        [1.0, 3.0, 9.0]
        """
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
        """The power series of a measure and its epsilon table, as the papers print them, with no claim about the error.

        Parameters
        ----------
        measure : str
            Its name, such as "E[L]".
        load : float, optional
            Where to sum the series. By default, at the model's own load.
        terms : int, default 40
            The highest power of θ.
        G : float, default 0
            The parameter of the mapping from the load to θ: see `Solution.G`.
        variable : {"gamma", "load"}, optional
            For a network: whether to expand in the γ of van den Hout & Blanc, which is the default, or in the load.

        Returns
        -------
        Series
            The coefficients, the partial sums and the epsilon table.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
        >>> solution.series("E[L]", terms=4).coefficients.round(4).tolist()  # ρ / (1 − ρ)
        [0.0, 1.0, 1.0, 1.0, 1.0]
        """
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
    """Solve a model for its steady state.

    The solver adds terms to a power series until it has the digits, or the time is up. Where the series falls short,
    a formula, a truncated chain or a simulation answers instead. An argument overrides the model's `solver` settings.

    Parameters
    ----------
    model : Model
        Such as a `Queue` or a `Polling`, or what `load_model` returns.
    digits : int, default 6
        The significant digits to aim for, up to 14.
    terms : int, optional
        The highest power of the series. By default the solver chooses it.
    G : float, optional
        The parameter of the mapping that makes the series converge. By default the solver chooses it.
    max_seconds : float, default 30
        After about this time, the solver returns the best that it has.
    loads : iterable of float, optional
        Where the digits are wanted. By default at the model's own load, and then along its whole curve.
    measures : iterable of str, optional
        The measures whose digits are wanted: by default, ``model.default_measures()``. Naming only the loads and
        measures that you need makes a solve faster.
    method : {"auto", "series"}, default "auto"
        With "series", no other method answers. Giving `terms` or `G` has the same effect.

    Returns
    -------
    Solution
        Read it with ``.at(load)[measure]`` or ``.curve(measure, loads)``.

    Raises
    ------
    ModelError
        If an argument is invalid, or the system is unstable at a load that is asked for.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> solution = psa.solve(psa.Queue(arrival_rate=10, service_rate=4, servers=3))
    >>> wait = solution.at()["E[W]"]
    >>> round(wait, 4), wait.status
    (0.3511, 'converged')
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
