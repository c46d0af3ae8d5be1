"""What is known of a model, and the measures that can be asked of it.

A topic's `ask` draws a measure. It gives the name, and a function that takes the true value from the topic or
from its shaken twin. That function gives NaN where rounding could decide the answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks.questions.draw import Draw, rounded

Asked = tuple[str, Callable[[Any], float]]


def _summary(form: str, values: np.ndarray, p: np.ndarray) -> float:
    mean = np.sum(values * p)
    if form in ("E", "P"):
        return mean
    variance = np.sum((values - mean) ** 2 * p) if np.ptp(values[p > 0]) else 0.0
    return variance if form == "var" else math.sqrt(variance)


@dataclass
class Count:
    """The distribution `p`, on 0, 1, 2, …, of the variable `name`."""

    name: str
    p: np.ndarray
    closed: bool = True
    rounding: float = 1e-13

    def threshold(self, d: Draw, lower: bool = False) -> int:
        if lower:
            return min(int(np.searchsorted(self.p.cumsum(), d.chance())), len(self.p) - 1)
        return max(int(np.sum(self.p[::-1].cumsum() > d.chance())) - 1, 0)

    def percentile(self, percent: float) -> float:
        tails = self.p[::-1].cumsum()
        low, high = (np.sum(tails > (1 - percent / 100) * (1 + slack)) - 1 for slack in (1e-9, -1e-9))
        return low if low == high else math.nan

    def ask(self, d: Draw) -> Asked:
        x, k, low = self.name, self.threshold(d), self.threshold(d, lower=True)
        (a, b), percent, power = sorted((k, self.threshold(d))), d.percent(), d.pick(2, 3, 4, 6)
        if d.random.random() < 0.15:
            return f"p{percent}[{x}]", lambda count: count.percentile(percent)
        events = [
            (f"{x}>{k}", lambda n: n > k),
            (f"{x}>={k + 1}", lambda n: n > k),
            (f"{x}<={k}", lambda n: n <= k),
            (f"{x}<={low}", lambda n: n <= low),
            (f"{x}={k}", lambda n: n == k),
            (f"{x}=0", lambda n: n == 0),
            (f"{a}<={x} and {x}<={b}", lambda n: (a <= n) & (n <= b)),
        ]
        bent = [
            (f"abs({x}-{k})", lambda n: abs(n - k)),
            (f"max({x}-{k},0)", lambda n: np.maximum(n - k, 0)),
            (f"max({low + 1}-{x},0)", lambda n: np.maximum(low + 1 - n, 0)),
            (f"min({x},{k + 1})", lambda n: np.minimum(n, k + 1)),
        ]
        smooth = [
            (f"1/(1+{x})", lambda n: 1 / (1 + n)),
            (f"sqrt({x})", np.sqrt),
            (f"log(1+{x})", np.log1p),
            (f"exp(-{x}/{k + 1})", lambda n: np.exp(-n / (k + 1))),
            (f"{x}^{power}", lambda n: n**power),
        ]
        spread = d.pick("E", "E", "sd", "var")
        form, options = d.pick(
            *[("P", events)] * 4, *[(spread, bent)] * 3, ("E", smooth), (spread, [(x, abs)])
        )
        text, function = d.pick(*options)
        return f"{form}[{text}]", lambda c: _summary(form, function(np.arange(len(c.p), dtype=float)), c.p)


@dataclass
class Pair:
    """Two variables together: `p[i]` is the chance that they equal `first[i]` and `second[i]`."""

    first: np.ndarray
    second: np.ndarray
    p: np.ndarray
    closed: bool = True
    rounding: float = 1e-13
    names: tuple[str, str] = ("N1", "N2")

    def count(self, name: str, values: np.ndarray) -> Count:
        return Count(name, np.bincount(values, self.p), self.closed, self.rounding)

    def margins(self) -> list[Count]:
        return [self.count(self.names[0], self.first), self.count(self.names[1], self.second)]

    def ask(self, d: Draw) -> Asked:
        (x, y), (a, b) = self.names, (margin.threshold(d) // 2 for margin in self.margins())
        gap = self.count("", np.maximum(self.first - self.second, 0)).threshold(d)
        form, text, function = d.pick(
            ("P", f"{x}>{y}+{gap}", lambda m, n: m > n + gap),
            ("P", f"{x}={a},{y}={b}", lambda m, n: (m == a) & (n == b)),
            ("P", f"{x}>{a} and {y}>{b}", lambda m, n: (m > a) & (n > b)),
            ("P", f"{x}>{2 * a} or {y}>{2 * b}", lambda m, n: (m > 2 * a) | (n > 2 * b)),
            (d.pick("E", "sd"), f"max({x},{y})", np.maximum),
            (d.pick("E", "var"), f"min({x},{y})", np.minimum),
            ("E", f"max({x}-{y}-{gap},0)", lambda m, n: np.maximum(m - n - gap, 0)),
            ("E", f"{x}*{y}", np.multiply),
        )
        return f"{form}[{text}]", lambda pair: _summary(form, function(pair.first, pair.second), pair.p)


@dataclass
class Time:
    """`sides(t)` gives P[T<=t] and P[T>t], each with its own digits. `moments` are E[T] and E[T^2], if known."""

    name: str
    sides: Callable[[float], tuple[float, float]]
    moments: tuple[float, ...]
    closed: bool = True
    rounding: float = 1e-12

    def exceeded(self, chance: float, precision: float = 1e-15) -> float:
        """The time that is exceeded with this chance."""
        at_zero = self.sides(0)[1]
        if at_zero < chance * (1 + 1e-3):
            return 0.0 if at_zero < chance * (1 - 1e-9) else math.nan
        low, high = 0.0, self.moments[0] / at_zero
        while self.sides(high)[1] > chance:
            low, high = high, 2 * high
        return brentq(lambda t: self.sides(t)[1] / chance - 1, low, high, xtol=1e-300, rtol=precision)

    def ask(self, d: Draw) -> Asked:
        x, percent, waits = self.name, d.percent(), self.sides(0)[1]
        form = d.pick(">", ">", ">", "<=", "<=", "early", "p", "p", "p", "moment")
        if form == "p":
            return f"p{percent}[{x}]", lambda time: time.exceeded(round(1 - percent / 100, 10))
        if form == "moment" or waits < 1e-12:
            options = [(f"E[{x}]", lambda time: time.moments[0])]
            if len(self.moments) > 1:
                options.append((f"sd[{x}]", lambda time: math.sqrt(time.moments[1] - time.moments[0] ** 2)))
            if x[0] == "W":
                options.append((f"P[{x}=0]", lambda time: time.sides(0)[0]))
            return d.pick(*options)
        if form == "early":
            form, t = "<=", rounded(self.moments[0] / waits * d.between(1e-6, 1))
        else:
            t = rounded(self.exceeded(max(d.chance() * waits, min(1e-12, waits / 2)), precision=1e-3))
        return f"P[{x}{form}{t:g}]", lambda time: time.sides(t)[form == ">"]


@dataclass
class Values:
    """Single measures, by name."""

    values: dict[str, float]
    closed: bool = True
    rounding: float = 1e-13

    def ask(self, d: Draw) -> Asked:
        name = d.pick(*self.values)
        return name, lambda known: known.values[name]


Topic = Count | Pair | Time | Values
