"""The mathematics that several kinds of model share, arranged so that tiny chances keep their digits."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import mpmath
import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from benchmarks.questions.topics import Time
from tests.families.chains import _gth

mp = mpmath.mp.clone()
mp.dps = 90  # rates that differ by 1e9 cancel many digits in a transform
NODES = 56  # of Talbot's contour; each gives about 0.6 digits


def from_ratios(ratios: np.ndarray) -> np.ndarray:
    """The distribution with p[n + 1] / p[n] = ratios[n]. It is built outward from the mode, so nothing overflows."""
    mode = int(np.argmax(np.append(0, np.log(ratios).cumsum())))
    p = np.concatenate([np.cumprod(1 / ratios[:mode][::-1])[::-1], [1], np.cumprod(ratios[mode:])])
    return p / p.sum()


def beyond(p: np.ndarray, servers: int) -> np.ndarray:
    """The distribution of max(n - servers, 0)."""
    return np.append(p[: servers + 1].sum(), p[servers + 1 :])


def powers(row: np.ndarray, step: np.ndarray, count: int) -> np.ndarray:
    """row, row @ step, row @ step @ step, and so on."""
    rows = row[None]
    while len(rows) < count:
        rows, step = np.vstack([rows, rows @ step]), step @ step
    return rows[:count]


def matrix_geometric(
    up: np.ndarray, within: np.ndarray, down: np.ndarray, within_first: np.ndarray, levels: int
) -> np.ndarray:
    """p[level, phase] of a quasi-birth-death process, by logarithmic reduction (Latouche and Ramaswami 1993).

    The blocks hold rates, without a diagonal. Level 0 has `within_first` in place of `within`, and no way down.
    """

    def sojourns(inside: np.ndarray, leaving: np.ndarray) -> np.ndarray:
        inside = inside - np.diag(inside.diagonal())
        return np.linalg.inv(np.diag(inside.sum(axis=1) + leaving.sum(axis=1)) - inside)

    stay = sojourns(within, up + down)
    rise, fall = stay @ up, stay @ down
    first_passage, path = fall, rise
    while path.max() > 1e-100:
        stay = sojourns(rise @ fall + fall @ rise, rise @ rise + fall @ fall)
        rise, fall = stay @ rise @ rise, stay @ fall @ fall
        first_passage, path = first_passage + path @ fall, path @ rise
    step = up @ sojourns(within + up @ first_passage, down)
    p = powers(_gth(within_first + up @ first_passage), step, levels)
    return p / p.sum()


@cache
def _contour() -> list[tuple[Any, Any]]:
    """The nodes and weights of the fixed Talbot method (Abate and Valkó 2004), for t = 1."""
    radius = mp.mpf(2 * NODES) / 5
    points = [(radius, mp.exp(radius) / 5)]
    for k in range(1, NODES):
        angle = mp.pi * k / NODES
        cot = mp.cot(angle)
        node = radius * angle * (cot + 1j)
        points.append((node, 2 * mp.exp(node) * (1 + 1j * (angle * (1 + cot**2) - cot)) / 5))
    return [(node, weight / node) for node, weight in points]


def transformed(name: str, transform: Callable[[Any], Any], scale: float, poles: Iterable[Any] = ()) -> Time:
    """A time from its Laplace-Stieltjes transform. `scale` is any of the model's rates.

    Talbot's contour can miss a pole off the real axis. A transform that has such poles must be rational, and
    `poles` must list all of them, so that it can be inverted by partial fractions.
    """
    fractions = [(-1 / (pole * mp.diff(lambda s: 1 / transform(s), pole)), pole) for pole in poles]

    @cache
    def sides(t: float) -> tuple[float, float]:
        if t and fractions:
            above = mp.fsum(weight * mp.exp(pole * t) for weight, pole in fractions).real
            return float(1 - above), float(above)
        if t:
            below = mp.fsum((weight * transform(node / t)).real for node, weight in _contour())
            return float(below), float(1 - below)
        below = transform(mp.mpf(scale) * 1e40).real
        return float(below) if below > 1e-20 else 0.0, float(1 - below)

    h = mp.mpf(scale) * 1e-24
    left, right = transform(-h).real, transform(h).real
    moments = float((left - right) / (2 * h)), float((left + right - 2) / h**2)
    return Time(name, sides, moments, rounding=1e-13)


def stages(name: str, mixtures: Iterable[tuple[np.ndarray, float]], closed: bool = True) -> Time:
    """A time that, for each (p, rate), is with chance p[k] the sum of k exponential stages at that rate."""
    parts = [(p[1:], np.arange(1.0, len(p)), rate, p[0]) for p, rate in mixtures]

    def sides(t: float) -> tuple[float, float]:
        below = sum(none + p @ gammainc(k, rate * t) for p, k, rate, none in parts)
        return below, sum(p @ gammaincc(k, rate * t) for p, k, rate, _ in parts)

    mean = sum(p @ k / rate for p, k, rate, _ in parts)
    return Time(name, sides, (mean, sum(p @ (k * (k + 1)) / rate**2 for p, k, rate, _ in parts)), closed)


def impatient_wait(place: np.ndarray, capacity: float, patience: float) -> Time:
    """The time in line of a customer who starts at place k with chance place[k], and leaves at rate `patience`.

    Were the customer to stay, exp(-patience * wait) would have a beta distribution.
    """
    p, k, a = place[1:], np.arange(1.0, len(place)), capacity / patience

    def sides(t: float) -> tuple[float, float]:
        stays, leaves = np.exp(-patience * t), -np.expm1(-patience * t)
        return place[0] + p @ (leaves + stays * betainc(k, a, leaves)), stays * (p @ betainc(a, k, stays))

    return Time("W", sides, (p @ (k / (capacity + k * patience)),), rounding=1e-11)


def mmc_times(p: np.ndarray, rate: float, mu: float, servers: int, station: str = "") -> list[Time]:
    """The wait and the sojourn in M/M/c, whose number of customers has the distribution p."""
    waits, decay = mp.mpf(p[servers:].sum()), mp.mpf(mu) * servers - rate
    free = p[:servers].sum()
    waits = waits / (waits + free)

    def wait(s: Any) -> Any:
        return 1 - waits * s / (decay + s)

    times = [transformed(f"S{station}", lambda s: wait(s) * mu / (mu + s), mu)]
    # The inversion is good to about 1e-30 in all, which leaves no digits of a wait that almost never happens.
    return [*times, transformed(f"W{station}", wait, mu)] if waits > 1e-15 else times
