"""The Laplace transforms of waits and sojourns with Poisson arrivals, in order of arrival or by priority.

A time T is a function from points s to the pair E[exp(−sT)] and ∫ exp(−st) P[T > t] dt. The second equals
(1 − the first) / s, and is carried along because that subtraction would lose its digits. On the real axis both are NaN
to the left of the first singularity.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.distributions.phase_type import PhaseType, exponential

Time = Callable[[Any], tuple[Any, Any]]

_MOST_NEWTON_STEPS = 60


def no_time(s: Any) -> tuple[Any, Any]:
    return 1 + 0 * s, 0 * s


def _valid(s: Any, values: Any, condition: Any) -> Any:
    return values if np.iscomplexobj(s) else np.where(condition, values, np.nan)


def of_phases(time: PhaseType) -> Time:
    leaving, ends = -time.generator, np.column_stack([time.exits, np.ones(len(time))])
    slowest = np.linalg.eigvals(leaving).real.min()

    def at(s: Any) -> tuple[Any, Any]:
        known = np.isfinite(s) & (np.iscomplexobj(s) | (s.real > -slowest * (1 - 1e-12)))
        matrices = np.where(known, s, 0)[:, None, None] * np.eye(len(time)) + leaving
        solved = ends / matrices if len(time) == 1 else np.linalg.solve(matrices, ends)
        whole, tail = np.where(known, (time.alpha @ solved).T, np.nan)
        return whole, tail

    return at


def one_of(chances: Sequence[float] | Floats, times: Sequence[Time]) -> Time:
    """A mixture: each time has a probability in proportion to its entry of `chances`."""
    shares = np.array(chances) / np.sum(chances)

    def at(s: Any) -> tuple[Any, Any]:
        whole, tail = np.sum(
            [p * np.array(time(s)) for p, time in zip(shares, times, strict=True) if p], axis=0
        )
        return whole, tail

    return at


def sum_of(first: Time, second: Time) -> Time:
    def at(s: Any) -> tuple[Any, Any]:
        (one, one_tail), (other, other_tail) = first(s), second(s)
        return one * other, one_tail + one * other_tail

    return at


def work(rates: Floats, services: Sequence[PhaseType]) -> Time:
    """The work at one server: a geometric number of residual services (Pollaczek and Khinchine)."""
    loads = rates * [service.mean for service in services]
    load, residual = loads.sum(), one_of(loads, [of_phases(service.residual) for service in services])

    def at(s: Any) -> tuple[Any, Any]:
        _, tail = residual(s)
        left = 1 - load + load * s * tail
        left = _valid(s, left, left.real > 0)
        return (1 - load) / left, load * tail / left

    return at


def _interrupted(delay: Time, paused: Time, rates: Floats, services: Sequence[PhaseType]) -> Time:
    """A delay, and the busy periods of the classes that arrive during it or during the time `paused` after it.

    Each arrival adds a busy period, so the delay's transform is read at the root σ of σ (1 − λ · tail(σ)) = s, where
    λ and `tail` are those of the interrupting services.
    """
    if not rates.any():
        return delay
    service, rate = one_of(rates, list(map(of_phases, services))), rates.sum()
    load = rates @ [each.mean for each in services]

    def stretched(sigma: Any) -> tuple[Any, Any]:
        """σ (1 − λ · tail(σ)), and its slope."""
        here, beside = (x * (1 - rate * service(x)[1]) for x in (sigma, sigma * (1 - 1e-7)))
        return here, (here - beside) / (1e-7 * sigma)

    def at(s: Any) -> tuple[Any, Any]:
        sigma = s + rate * s / (abs(s) + rate * (1 - load) / load)
        for _ in range(_MOST_NEWTON_STEPS):
            value, slope = stretched(sigma)
            step = (value - s) / _valid(s, slope, slope.real > 0)
            sigma = sigma - step
            if not (abs(step) > 1e-10 * abs(sigma)).any():
                break
        # The equation has other roots, which all lie to the left of where its slope turns.
        found = (abs(step) <= 1e-10 * abs(sigma)) & ((sigma.real >= 0) | (stretched(sigma.real)[1] > 0))
        sigma = np.where(found, sigma, np.nan)
        busy = rate * service(sigma)[1]
        (whole, tail), (later, later_tail) = delay(sigma), paused(sigma * busy)
        return whole * later, (tail + whole * later_tail * busy) / (1 - busy)

    return at


def at_one_server(
    letter: str, j: int, rates: Floats, services: Sequence[PhaseType], preemptive: bool
) -> Time:
    """The wait W or the sojourn S of class j, where the first class has the highest priority.

    A pre-empted customer's wait includes its interruptions.
    """
    ahead, own = work(rates[: j + 1], services[: j + 1]), of_phases(services[j])
    if not preemptive:
        loads = rates * [service.mean for service in services]
        lower = [of_phases(service.residual) for service in services[j + 1 :]]
        ahead = sum_of(ahead, one_of([1 - loads.sum(), *loads[j + 1 :]], [no_time, *lower]))
        wait = _interrupted(ahead, no_time, rates[:j], services[:j])
        return sum_of(wait, own) if letter == "S" else wait
    delay, paused = (sum_of(ahead, own), no_time) if letter == "S" else (ahead, own)
    return _interrupted(delay, paused, rates[:j], services[:j])


def at_like_servers(
    letter: str, j: int, rates: Floats, service: PhaseType, servers: int, busy: float
) -> Time:
    """As `at_one_server`, for exponential servers that are all `busy` with this probability, and no pre-emption of j.

    While all are busy, they act as one server of their joint speed.
    """
    pooled = [exponential(service.mean / servers)] * (j + 1)
    ahead = sum_of(work(rates[: j + 1], pooled), of_phases(pooled[0]))
    wait = one_of([1 - busy, busy], [no_time, _interrupted(ahead, no_time, rates[:j], pooled[:j])])
    return sum_of(wait, of_phases(service)) if letter == "S" else wait
