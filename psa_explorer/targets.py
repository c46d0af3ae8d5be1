"""The reverse question: the highest load, or the least value of a parameter, at which a measure meets a target.

Both searches take it that the target is met on one side of a single threshold, near the model's own value or beyond.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.clock import Clock, Progress
from psa_explorer.solver.base.errors import ModelError, Unstable
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.results.digits import with_error
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.solve import solve
from psa_explorer.sweeps import paths

# The search for the other side of the threshold doubles or halves so many times.
_MOST_STEPS = 14
# No one solve takes more of the time left, nor less than so many seconds.
_SHARE, _SHORTEST = 0.2, 0.3

# None where the model is unstable, or does not take the value.
_Estimates = Callable[[float], Estimate | None]


@dataclass(frozen=True)
class Threshold:
    """The answer lies from `low` to `high`, and `value` is the best guess: None if no value meets the target."""

    parameter: str
    value: float | None
    low: float
    high: float
    # False if the errors leave a whole number open, or any other value wider than 1%. The note says more.
    decided: bool
    # Of the measure, at `value`.
    estimate: Estimate | None
    note: str = ""

    def __str__(self) -> str:
        if self.value is None:
            return self.note
        error = max(self.high - self.value, self.value - self.low)
        plain = isinstance(self.value, int) or not 0 < error < 0.1 * self.value
        shown = f"{self.value:g}" if plain else " ".join(with_error(self.value, error))
        return f"{self.parameter} = {shown}. {self.note}".strip()


class _Search:
    """For a positive x, such that the target is met from the threshold upward."""

    def __init__(
        self, estimates: _Estimates, at_most: float | None, at_least: float | None, whole: bool
    ) -> None:
        key = fields.either(at_most=at_most, at_least=at_least)
        self._sign = -1 if at_least is None else 1
        self._target = fields.real(key, at_most if at_least is None else at_least)
        self.at, self._whole = functools.cache(estimates), whole
        self._margins: dict[float, tuple[float, float]] = {}

    def margin(self, x: float) -> tuple[float, float]:
        """By how much the target is met, and the error in that."""
        if (found := self.at(x)) is None:
            self._margins[x] = -math.inf, 0.0
        elif found.error is None:  # it is taken to fail, since values are hard to get near instability
            self._margins[x] = -math.inf, math.inf
        else:
            self._margins[x] = self._sign * (found.value - self._target), found.error
        return self._margins[x]

    def meets(self, x: float) -> bool:
        return self.margin(x)[0] >= 0

    def bounds(self) -> tuple[float, float]:
        """The highest x that surely fails, below the least that surely meets the target."""
        high = min((x for x, (margin, error) in self._margins.items() if margin >= error), default=math.inf)
        failing = (x for x, (margin, error) in self._margins.items() if x < high and margin + error < 0)
        return max(failing, default=0), high

    def _steps(self, x: float, upward: bool) -> Iterator[tuple[float, float]]:
        """From and to. Among whole numbers they begin small, since the start is often near the answer."""
        for step in range(_MOST_STEPS):
            if self._whole:
                other = x + 2**step if upward else max(x - 2**step, 0)
            else:
                other = x * 2 if upward else x / 2
            yield x, other
            if not (x := other):
                return

    def _short_of_instability(self, stable: float, end: float) -> float:
        """A step that ends where the model is unstable may have jumped over all that meets the target."""
        for _ in range(_MOST_STEPS // 2 if self.at(stable) and not self.at(end) else 0):
            if self.meets(middle := (stable + end) / 2):
                return middle
            stable, end = (middle, end) if self.at(middle) else (stable, middle)
        return end

    def threshold(self, start: float, digits: int) -> float:
        """0 if every x tried below one that meets the target meets it too, and infinite if none does."""
        met = self.meets(start)
        for x, step in self._steps(start, upward=not met):
            other = step if met or self._whole else self._short_of_instability(x, step)
            if self.meets(other) != met:
                low, high = sorted((x, other))
                return self._whole_between(low, high) if self._whole else self._between(low, high, digits)
        # The measure may improve the other way, as a throughput does with the load.
        for x, other in () if met else self._steps(start, upward=False):
            if self.meets(other):
                return self.threshold(other, digits)
            if self.margin(other)[0] <= self.margin(x)[0]:
                break
        return 0 if met else math.inf

    def _whole_between(self, low: float, high: float) -> float:
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.meets(middle) else (middle, high)
        return high

    def _between(self, low: float, high: float, digits: int) -> float:
        from scipy.optimize import brentq  # slow to import

        def margin(x: float) -> float:
            """0 once the error hides the sign, which ends the search. A step, as of a count's percentile, has none."""
            value, error = self.margin(x)
            return 0 if abs(value) < error < math.inf else max(value, -1e30) or 1e-30

        fine = 0.1 * 10.0**-digits
        x = float(brentq(margin, low, high, xtol=1e-300, rtol=max(fine, 1e-15), disp=False))
        slope, error = (
            (self.margin(high)[0] - max(self.margin(low)[0], -self.margin(high)[0])) / (high - low),
            self.margin(x)[1],
        )
        step = max(2 * fine * x, 2 * error / slope if slope and error < math.inf else 0)
        for _ in range(5):
            below, above = self.bounds()
            for probe in (x - step, x + step):
                if below < probe < above:
                    self.margin(probe)
            step *= 3
        return x


class _Solver:
    def __init__(
        self, model: Model, measure: str, digits: int | None, seconds: float | None, progress: Progress | None
    ) -> None:
        if not isinstance(model, Model):
            raise ModelError("model: this is no model. Build one, or read one with load_model(path).")
        self.name = model.measure(measure).name
        self.request = Request.of(model.solver, digits=digits, max_seconds=seconds, measures=[self.name])
        self._clock = Clock(self.request.max_seconds, progress)

    def estimate(self, model: Model, load: float | None, where: str) -> Estimate | None:
        """One more digit, since the threshold is to have as many as were asked for."""
        clock, load = self._clock, load or model.load
        clock.text = f"Trying {where}"
        seconds, digits = max(_SHARE * clock.left, _SHORTEST), min(self.request.digits + 1, 14)
        request = replace(self.request, loads=(load,), max_seconds=seconds, digits=digits)
        try:
            return solve(model, request, lambda *_: clock.tick()).estimate(self.name, load)
        except Unstable:
            return None


def _open_between(low: float, high: float) -> str:
    span = f"from {low:.6g} " + (f"to {high:.6g}" if high < math.inf else "up")
    return f"The errors leave it open: it may be anything {span}. Allow more seconds, or move the target a little."


def highest_load(
    model: Model,
    measure: str,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
    digits: int | None = None,
    max_seconds: float | None = None,
    progress: Progress | None = None,
) -> Threshold:
    """The highest load at which the measure is `at_most`, or `at_least`, a number. `max_seconds` is for all solves."""
    solver = _Solver(model, measure, digits, max_seconds, progress)
    limit = model.unstable_from

    def load_at(x: float) -> float:
        """x runs from 0 at the stability limit to infinity at load 0."""
        return 1 / (x + 1 / limit) if x or limit < math.inf else math.inf

    if not limit:
        return Threshold("load", None, 0, 0, True, None, "The system is unstable at every load.")
    search = _Search(
        lambda x: solver.estimate(model, load_at(x), f"load {load_at(x):.6g}"), at_most, at_least, False
    )
    x = search.threshold(1 / min(model.load, 0.8 * limit) - 1 / limit, solver.request.digits)
    high, low = map(load_at, search.bounds())
    if x == math.inf:
        note = (
            f"No load tried meets the target, down to {high:.3g}." if high < limit else _open_between(0, high)
        )
        return Threshold("load", None, 0, high, high < limit, None, note)
    if not x:
        end = f" Stability ends at {limit:.6g}." if limit < math.inf else ""
        return Threshold(
            "load",
            limit,
            low,
            limit,
            low > 0,
            None,
            f"Every load tried meets the target, up to {low:.6g}.{end}",
        )
    decided = high - low <= 0.01 * load_at(x)
    return Threshold(
        "load", load_at(x), low, high, decided, search.at(x), "" if decided else _open_between(low, high)
    )


def least(
    model: Model,
    parameter: str,
    measure: str,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
    whole: bool | None = None,
    load: float | None = None,
    digits: int | None = None,
    max_seconds: float | None = None,
    progress: Progress | None = None,
) -> Threshold:
    """The least value of a parameter, named as in `sweep`, at which the measure is `at_most`, or `at_least`, a number.

    The other keys stay as they are, so that more servers lower the load, unless `load` fixes it. Only `whole` numbers
    are tried if the key takes no others, or if it is a parameter of your own that is written as one.
    """
    solver, table = _Solver(model, measure, digits, max_seconds, progress), model.to_dict()
    of_load = fields.text("parameter", parameter).strip().lower() == "load"
    places = [] if of_load else paths.places(table, parameter, key="parameter")

    def changed(x: float) -> Model | None:
        try:
            return model_from_dict(paths.with_values(table, [(places, float(x))]))
        except ModelError:
            return None

    def estimate(x: float) -> Estimate | None:
        if of_load:
            return solver.estimate(model, x, f"load {x:.6g}")
        other = changed(x)
        return solver.estimate(other, load, f"{parameter} = {x:.6g}") if other else None

    own, whole = (model.load, False) if of_load else (paths.value_at(table, places[0]), whole)
    start = own if 0 < own < math.inf else 1
    if whole is None:
        refused = changed(start + 0.5) is None and changed(start - 0.5) is None and start == int(start)
        whole = refused or (places[0][0] == "parameters" and isinstance(own, int))
    search = _Search(estimate, at_most, at_least, whole)
    x = search.threshold(math.ceil(start) if whole else start, solver.request.digits)
    low, high = search.bounds()
    if x == math.inf:
        return Threshold(
            parameter,
            None,
            low,
            high,
            low > 0,
            None,
            f"No value of {parameter} that was tried meets the target. Try another parameter, or a looser target.",
        )
    if not x and not whole:
        return Threshold(
            parameter,
            0.0,
            0,
            high,
            high < math.inf,
            None,
            f"Every value tried meets the target, down to {high:.3g}.",
        )
    low = min(low + 1, x) if whole else low
    decided = high - low <= (0 if whole else 0.01 * x)
    return Threshold(
        parameter,
        int(x) if whole else x,
        low,
        high,
        decided,
        search.at(x),
        "" if decided else _open_between(low, high),
    )
