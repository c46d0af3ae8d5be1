"""What theory knows of a steady state at one load, as a context for the measures' formulas."""

import functools
import math
from collections.abc import Mapping

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError, NotStored
from psa_explorer.solver.measures.formula import Number, Reading, Weight, expected, identity
from psa_explorer.solver.measures.tallies import TOTAL, Tally, distance, length
from psa_explorer.solver.measures.thresholds import profile
from psa_explorer.solver.stability.one_queue import running_products

_MOST_LENGTHS, _MOST_JOINT_STATES = 5e7, 4e6


class Theory:
    """`mean` raises `NotStored` for what the theory does not give."""

    # The probability in the tail that is cut off, the count at which it is cut, and about how many numbers are held.
    left_out, reach, size = 0.0, 0, 0

    def __init__(self, load: float) -> None:
        self.load = load

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        raise NotStored(tally.name)

    def mean_of(self, reading: Reading) -> Number:
        return self.mean(reading.tally, reading.weight)


class MeanLengths(Theory):
    """The mean queue lengths, and the means of some `others`, each given by its tally and its weight.

    Each count in `as_mmc` has the distribution of M/M/c, with the offered load given there. For each count in `busy`,
    only the probability that it is above 0 is known.
    """

    def __init__(
        self,
        load: float,
        means: Floats | None,
        others: Mapping[tuple[Tally, Weight], float] = {},
        as_mmc: Mapping[Tally, float] = {},
        servers: float = 1,
        busy: Mapping[Tally, float] = {},
    ) -> None:
        super().__init__(load)
        self._means, self._busy = dict(others), busy
        if means is not None:
            self._means |= {(length((j,)), identity): mean for j, mean in enumerate(means)}
            self._means[TOTAL, identity] = means.sum()
        self._mmc = {
            tally: ProductForm(load, np.array([a]), np.array([servers])) for tally, a in as_mmc.items()
        }
        if mmc := self._mmc.values():
            self.left_out, self.reach = min((each.left_out, each.reach) for each in mmc)
            self.size = sum(each.size for each in mmc)

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        if (tally, weight) in self._means:
            return self._means[tally, weight]
        if tally in self._mmc:
            return self._mmc[tally].mean(TOTAL, weight)
        if tally in self._busy:
            empty, *others = profile(weight).values.tolist()
            if len(set(others)) == 1 and (empty or others[0]):
                return empty * (1 - self._busy[tally]) + others[0] * self._busy[tally]
        return super().mean(tally)

    def mean_of(self, reading: Reading) -> Number:
        """`mean` cannot see a lone spike such as L == 500 in a weight. A reading knows where to look for one."""
        if reading.marks and reading.tally not in self._mmc and np.ptp(reading.profile.values[1:]) != 0:
            raise NotStored(reading.tally.name)
        return super().mean_of(reading)


def priority_waits(rates: Floats, means: Floats, squares: Floats, preemptive: bool) -> Floats:
    """The mean time in the line of each class at one server (Cobham 1954). For one class: Pollaczek-Khinchine."""
    up_to = np.cumsum(rates * means)
    above = up_to - rates * means
    residual = np.cumsum(rates * squares) / 2 if preemptive else rates @ squares / 2
    return np.asarray((residual / (1 - up_to) + preemptive * means * above) / (1 - above))


def erlang_c(offered: float, servers: int) -> float:
    """The chance that all servers of M/M/c are busy."""
    return float(_up_to_all_busy(offered, servers)[-1] / (1 - offered / servers))


def pooled_priority_lines(offered: Floats, servers: int, preemptive: bool) -> Floats:
    """The mean number waiting in each class, if all have the same exponential service (Cobham 1954).

    With pre-emption the first k classes together are an M/M/c queue.
    """
    up_to = np.cumsum(offered) / servers
    waits = np.array([erlang_c(load * servers, servers) for load in up_to])
    if preemptive:
        return np.diff(waits * up_to / (1 - up_to), prepend=0)
    return np.asarray(offered / servers * waits[-1] / (1 - up_to) / (1 - up_to + offered / servers))


class OneLength(Theory):
    """The distribution of the only queue."""

    def __init__(self, load: float, probabilities: Floats, left_out: float) -> None:
        super().__init__(load)
        self._probabilities, self.left_out, self.size = probabilities, left_out, len(probabilities)
        self.reach = self.size - 1

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        if tally == TOTAL:
            return expected(self._probabilities, weight)
        values = tally.values(np.arange(self.size)[:, None]).ravel().astype(float)
        weights = values * weight(np.ones(1)) if tally.mean_only else weight(values)
        return (self._probabilities * weights).sum()


@njit(cache=True, nogil=True)
def _add_station(total: Floats, head: Floats, ratio: float) -> Floats:
    """Convolve with the distribution that begins as `head`, and goes on from its last entry at this ratio."""
    found, tail, last = np.zeros(len(total)), 0.0, len(head) - 1
    for n in range(len(total)):
        for k in range(min(last, n + 1)):
            found[n] += head[k] * total[n - k]
        if n >= last:
            tail = ratio * tail + head[last] * total[n - last]
            found[n] += tail
    return found


class ProductForm(Theory):
    """Independent M/M/c queues, as a Jackson network's are at any instant."""

    def __init__(self, load: float, offered: Floats, servers: Floats) -> None:
        super().__init__(load)
        # A delay station is as good as one with more servers than are ever busy.
        counts = np.where(servers < np.inf, servers, offered + 20 * np.sqrt(offered) + 60).astype(int)
        self._stations = [(_up_to_all_busy(a, c), a / c) for a, c in zip(offered, counts, strict=True)]
        self._queue = {length((j,)): j for j in range(len(servers))}
        # Far enough for the tail of the total to fall below what is said to be left out.
        self._lengths = counts.sum() + int((100 + 8 * len(servers)) / -np.log((offered / counts).max()))
        self._known: dict[Tally, Floats] = {}
        self.left_out, self.reach, self.size = 1e-35, self._lengths - 1, self._lengths * (len(servers) + 1)

    def _distribution(self, tally: Tally) -> Floats:
        if tally not in self._known:
            self._known[tally] = self._of_expression(tally) if tally.thresholds else self._of_count(tally)
        return self._known[tally]

    def _of_count(self, tally: Tally) -> Floats:
        if self.size > _MOST_LENGTHS:
            raise NotStored(tally.name)
        found = np.eye(1, self._lengths)[0]
        for head, ratio in self._stations if tally == TOTAL else [self._stations[self._queue[tally]]]:
            found = _add_station(found, head, ratio)
        return found

    def _of_expression(self, tally: Tally) -> Floats:
        """An expression's distribution, summed over the joint lengths of the queues that it names."""
        named = {count for count, _ in tally.thresholds}
        margins = [
            self._distribution(count) if count in named or not named <= set(self._queue) else np.ones(1)
            for count in self._queue
        ]
        margins = [each[: np.flatnonzero(each > 1e-5 * self.left_out)[-1] + 1] for each in margins]
        if math.prod(map(len, margins)) * len(margins) > 2 * _MOST_JOINT_STATES or tally.whole_state:
            raise NotStored(tally.name)
        states = np.indices([len(each) for each in margins], np.int32).reshape(len(margins), -1).T
        try:
            return tally.distribution(states, functools.reduce(np.multiply.outer, margins).ravel())
        except ModelError as error:  # a percentile's values are too large, far beyond any series
            raise NotStored(tally.name) from error

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        if tally == TOTAL or tally in self._queue or tally.thresholds:
            return expected(self._distribution(tally), weight)
        for one, i in self._queue.items():
            for other, j in self._queue.items():
                if weight is np.square and i < j and tally == distance((i,), (j,)):
                    squares = self.mean(one, weight) + self.mean(other, weight)
                    return squares - 2 * self.mean(one) * self.mean(other)
        return super().mean(tally)


def _up_to_all_busy(offered: float, servers: int) -> Floats:
    """P[N = 0], …, P[N = c] in M/M/c."""
    weights = running_products(np.arange(1.0, servers + 1), offered)
    return np.asarray(weights / (weights[:-1].sum() + weights[-1] / (1 - offered / servers)))


class ClosedProductForm(Theory):
    """Independent M/M/c queues, given that their total is the population (Gordon and Newell 1967)."""

    def __init__(self, load: float, demands: Floats, servers: Floats, population: int) -> None:
        super().__init__(load)
        self._queue, self._population = {length((j,)): j for j in range(len(servers))}, population
        busy = np.minimum(np.arange(1.0, population + 1), servers[:, None])
        # Any common factor cancels. This one puts the weights' peaks where the customers are, within a float's range.
        throughput = _balancing_throughput(demands, busy)
        self._weights = [
            running_products(row, throughput * demand) for row, demand in zip(busy, demands, strict=True)
        ]
        self._known: dict[int, Floats] = {}
        self.left_out, self.size = 1e-250, 2 * busy.size

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        lengths = np.arange(self._population + 1.0)
        if tally == TOTAL:
            return weight(lengths)[-1]
        if tally not in self._queue:
            return super().mean(tally)
        if (j := self._queue[tally]) not in self._known:
            first, *others = self._weights[:j] + self._weights[j + 1 :]
            for other in others:
                first = np.convolve(first, other)[: len(lengths)]
                first /= first.max()
            self._known[j] = self._weights[j] * first[::-1] / (self._weights[j] @ first[::-1])
        return self._known[j] @ weight(lengths)


def _balancing_throughput(demands: Floats, busy: Floats) -> float:
    """The throughput at which the stations' most likely lengths add up to the population."""
    needed = np.sort((busy / demands[:, None]).ravel())
    return float(needed[busy.shape[1] - 1])
