"""The generator of a whole finite chain, as sparse matrices."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from psa_explorer.solver.engine.search import Search


class Generator:
    """Q(x) = Σ x^k Q_k on the first states of a search, transposed. Moves that leave those states are dropped."""

    def __init__(self, search: Search, size: int) -> None:
        first, to, rate, power = search.moves(size)
        self.size, self._dimensions = size, search.rule.dimensions
        self.states = search.states(0, size)
        self.counts = np.ascontiguousarray(self.states[:, : search.rule.queues])
        self.orders = np.searchsorted(search.level_end, np.arange(size), "right").astype(np.int32)
        self.cut = np.zeros(size, bool)
        source = np.repeat(np.arange(size, dtype=np.int32), np.diff(first))
        self.cut[source[to < 0]] = True
        self._parts = []
        for k in range(int(power.max(initial=1)) + 1):
            kept = (power == k) & (to >= 0)
            inflow = sparse.csr_array((rate[kept], (to[kept], source[kept])), (size, size))
            self._parts.append(
                inflow - sparse.diags_array(np.bincount(source[kept], rate[kept], size), dtype=float)
            )

    @property
    def degree(self) -> int:
        return len(self._parts) - 1

    def derivative(self, x: float, j: int) -> Any:
        """The coefficient of u^j in Q(x + u), transposed."""
        weighted = [math.comb(k, j) * x ** (k - j) * part for k, part in enumerate(self._parts) if k >= j]
        return sum(weighted[1:], weighted[0])

    def suits_elimination(self, patience: float = 1.0) -> bool:
        """The work of elimination grows as the cube of a cut across the chain."""
        cut = self.size / (int(self.counts.max()) + 1)
        flat = self._dimensions <= 2 and self.size <= 500_000
        return self.size <= 2000 * patience or cut <= (1000 if flat else 300) * patience
