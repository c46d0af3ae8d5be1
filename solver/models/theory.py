"""What theory knows of a steady state at one load, as a context for the measures' formulas."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.measures.formula import Number, Weight, identity
from psa_explorer.solver.measures.tallies import TOTAL, Tally, distance, length


class Theory:
    """`mean` raises `NotStored` for what the theory does not give."""

    # How much probability it leaves out, and about how many numbers it holds.
    left_out, size = 0.0, 0

    def __init__(self, load: float) -> None:
        self.load = load

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        raise NotStored(tally.name)


class MeanLengths(Theory):
    def __init__(self, load: float, means: Floats) -> None:
        super().__init__(load)
        self._means = {length((j,)): mean for j, mean in enumerate(means)} | {TOTAL: means.sum()}

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        return self._means[tally] if weight is identity and tally in self._means else super().mean(tally)


class OneLength(Theory):
    """The distribution of the only queue."""

    def __init__(self, load: float, probabilities: Floats, left_out: float) -> None:
        super().__init__(load)
        self._probabilities, self.left_out, self.size = probabilities, left_out, len(probabilities)

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        values = tally.values(np.arange(self.size)[:, None]).ravel().astype(float)
        return self._probabilities @ (values * weight(np.ones(1)) if tally.mean_only else weight(values))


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

    def __init__(self, load: float, utilisations: Floats, servers: Sequence[int]) -> None:
        super().__init__(load)
        self._stations = [
            (_up_to_all_busy(rho, c), rho) for rho, c in zip(utilisations, servers, strict=True)
        ]
        self._queue = {length((j,)): j for j in range(len(servers))}
        # Far enough for the tail of the total to fall below what is said to be left out.
        self._lengths = sum(servers) + int((100 + 8 * len(servers)) / -np.log(utilisations.max()))
        self._known: dict[Tally, Floats] = {}
        self.left_out, self.size = 1e-35, self._lengths * (len(servers) + 1)

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        if tally == TOTAL or tally in self._queue:
            if tally not in self._known:
                found = np.eye(1, self._lengths)[0]
                for head, ratio in self._stations if tally == TOTAL else [self._stations[self._queue[tally]]]:
                    found = _add_station(found, head, ratio)
                self._known[tally] = found
            return self._known[tally] @ weight(np.arange(self._lengths, dtype=float))
        for one, i in self._queue.items():
            for other, j in self._queue.items():
                if weight is np.square and i < j and tally == distance((i,), (j,)):
                    return (
                        self.mean(one, weight)
                        + self.mean(other, weight)
                        - 2 * self.mean(one) * self.mean(other)
                    )
        return super().mean(tally)


def _up_to_all_busy(utilisation: float, servers: int) -> Floats:
    """P[N = 0], …, P[N = c] in M/M/c."""
    weights = np.cumprod(np.append(1, servers * utilisation / np.arange(1, servers + 1)))
    return np.asarray(weights / (weights[:-1].sum() + weights[-1] / (1 - utilisation)))
