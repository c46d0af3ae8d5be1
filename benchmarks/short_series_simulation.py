"""Mean queue lengths of wide exponential models by a seeded simulation that shares no code with the solver."""

import numpy as np
from numba import njit

from benchmarks.corpus import Truths
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.models import Model

_FAMILIES = ("polling", "longest_queue", "coupled_processors", "shortest_queue")
_POLLING, _LONGEST, _COUPLED, _SHORTEST = range(4)
_BATCHES, _STEPS, _STANDARD_ERRORS = 40, 600_000, 4


@njit(cache=True)
def _drawn(weights: Floats, point: float) -> int:
    """The index in whose share of the weights the point falls."""
    for j in range(len(weights) - 1):
        point -= weights[j]
        if point < 0:
            return j
    return len(weights) - 1


@njit(cache=True)
def _extreme(n: Ints, sign: int) -> int:
    """A longest queue, or with sign −1 a shortest; ties are drawn uniformly."""
    best, tied = 0, 1
    for j in range(1, len(n)):
        if sign * n[j] > sign * n[best]:
            best, tied = j, 1
        elif n[j] == n[best]:
            tied += 1
            if np.random.random() * tied < 1:
                best = j
    return best


@njit(cache=True)
def _batch_means(family: int, arrival: Floats, service: Floats, own: Floats) -> Floats:
    """The uniformised chain. `own` holds the Bernoulli chances, or the weights of coupled processors."""
    np.random.seed(1)
    s, arriving = len(service), arrival.sum()
    serving = service.sum() if family == _SHORTEST else service.max()
    n, shares, means = np.zeros(s, np.int64), np.zeros(s), np.zeros((_BATCHES + 1, s))
    at = total = 0
    for batch in range(_BATCHES + 1):
        for _ in range(_STEPS):
            point = np.random.random() * (arriving + serving) - arriving
            if point < 0:
                j = _extreme(n, -1) if family == _SHORTEST else _drawn(arrival, -point)
                at = at if total else j
                n[j] += 1
                total += 1
            elif total:
                if family == _SHORTEST:
                    at = _drawn(service, point)
                elif family == _LONGEST:
                    at = _extreme(n, 1)
                elif family == _COUPLED:
                    for j in range(s):
                        shares[j] = own[j] if n[j] else 0
                    at = _drawn(shares, np.random.random() * shares.sum())
                if n[at] and (family == _SHORTEST or point < service[at]):
                    n[at] -= 1
                    total -= 1
                    if family == _POLLING and np.random.random() >= own[at]:
                        at = (at + 1) % s
                    while family == _POLLING and total and not n[at]:
                        at = (at + 1) % s
            for j in range(s):
                means[batch, j] += n[j]
    return means[1:] / _STEPS  # the first batch warms up


def simulated_means(model: Model, load: float) -> Truths:
    """The doubt is four standard errors."""
    keys, family = model.to_dict(), _FAMILIES.index(model.family)
    service = np.array(keys["service_rates"], float)
    arrival = np.array(keys.get("arrival_rates", service), float)
    arrival *= load if family == _SHORTEST else load / (arrival / service).sum()
    own = np.array(keys.get("bernoulli", keys.get("weights", service)), float)
    means = _batch_means(family, arrival, service, own)
    if family != _SHORTEST:
        # The mean work is that of M/G/1. A batch that holds too much of it has too many in every queue.
        excess = means @ (1 / service) - (arrival / service**2).sum() / (1 - load)
        means = means - np.outer(excess, np.polyfit(excess, means, 1)[0])
    columns = {f"E[N{j + 1}]": column for j, column in enumerate(means.T)} | {"E[L]": means.sum(axis=1)}
    return {
        name: (float(column.mean()), float(_STANDARD_ERRORS * column.std(ddof=1) / np.sqrt(_BATCHES)))
        for name, column in columns.items()
    }
