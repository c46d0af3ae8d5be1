"""The power-series algorithm, for every model."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.engine.chain import Chain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.cores import share
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.precision import ROUNDING, Precision, add, add_at, add_product, divide, tidy
from psa_explorer.solver.engine.recording import record
from psa_explorer.solver.kernels.compiling import kernel
from psa_explorer.solver.kernels.numbers import LANES, zero
from psa_explorer.solver.summation.mapping import Mapping

# Beyond this size a divergent series stops: products of its coefficients would overflow.
_LARGEST = 1e140


@kernel
def _normalise(lowest: Floats, first: Floats, others: Floats, bins: int) -> None:
    """The law of total probability: add to the `lowest` cells the multiple of U_0 that makes U sum to 0."""
    excess = zero(lowest)
    for i in range(bins):
        excess = add(excess, others[2 * i])
    for i in range(len(first)):
        excess = add(excess, lowest[i])
    for i in range(len(first)):
        lowest[i] = tidy(add_product(add_product(lowest[i], -excess.real, first[i]), -excess.imag, first[i]))


def _row_length(cells: int) -> int:
    """The length of a row of the work array: an odd multiple of `LANES`, with at least `LANES` entries to spare.

    The kernels read `LANES` entries at a time, so they read past the last cell. The multiple is odd because rows that
    lie a power of two apart compete for the same places in the processor's cache.
    """
    multiple = cells // LANES + 2
    return LANES * (multiple if multiple % 2 else multiple + 1)


class Recurrence:
    """The coefficients of a steady state, term by term. It can be taken further once its chain has been.

    Read `plain.py` first: it has the same recurrence on one page, in plain NumPy, and the tests hold this one to it.

    The balance equations are p(x) Q(x) = 0, with Q(x) = Σ xᵏ Q_k. Put x = aθ/(1 − bθ) and p = Σ U_r θʳ, and let
    Yᵏ be the coefficients of xᵏ p: Y⁰ = U, and Yᵏ_r = a·Yᵏ⁻¹_{r−1} + b·Yᵏ_{r−1}. Equal powers of θ then give

        U_r Q_0 = −Σ_{k≥1} Yᵏ_r Q_k,

    which fixes U_r up to a multiple of U_0. The law of total probability gives that multiple: U_r sums to 0 for
    r ≥ 1. Only the current vectors are kept (Blanc 1990, section 5); each U_r leaves its tallies behind.

    Every coefficient is exact but for rounding. No state is cut off, since term r involves only the states of order
    up to r. The recurrence needs every state to lead back to the start at x = 0. It does not promise that the
    series converges, and it knows nothing of the rates in states that it has not reached.

    In M/M/1, P[L=n] = ρⁿ − ρⁿ⁺¹. Row r holds the coefficients of ρʳ:

    >>> from psa_explorer import ShortestQueue
    >>> from psa_explorer.solver.engine.chain import SearchedChain
    >>> from psa_explorer.solver.engine.precision import DOUBLE
    >>> from psa_explorer.solver.engine.search import Search
    >>> mm1 = ShortestQueue(arrival_rate=1, service_rates=[1])
    >>> chain = SearchedChain(Search(mm1.rule(load=1.0)))
    >>> terms = chain.extend(2, DOUBLE, tick=lambda: None)
    >>> recurrence = Recurrence(chain, Mapping.infinite(G=0), Columns(mm1.groups, []), DOUBLE)
    >>> recurrence.extend(terms, tick=lambda: None)
    >>> recurrence.expansion(scale=1.0, states=3).tallies["L"][0].tolist()
    [[1.0, 0.0, 0.0], [-1.0, 1.0, 0.0], [0.0, -1.0, 1.0]]
    """

    def __init__(self, chain: Chain, mapping: Mapping, columns: Columns, precision: Precision) -> None:
        self.chain, self.mapping, self.columns, self.precision = chain, mapping, columns, precision
        self.sizes: list[float] = []
        self._terms: list[Floats] = []
        self._work: Floats = np.zeros((chain.vectors, chain.phases, 0), precision)

    @property
    def terms(self) -> int:
        return len(self._terms) - 1

    @property
    def overflowed(self) -> bool:
        return bool(self.sizes) and not self.sizes[-1] < _LARGEST

    def distribution(self) -> Floats:
        """The last term's U, by state, if a cell is one state."""
        return self._work[0, 0, : self.chain.room()]

    def extend(self, terms: int, tick: Tick) -> None:
        chain = self.chain
        self.columns.extend(chain, tick)
        if chain.vectors != len(self._work):  # a higher power of x has turned up, whose Y was not kept
            self.sizes, self._terms = [], []
        if not self._terms or self._work.shape[2] < chain.room() + LANES:
            room = _row_length(chain.room())
            old, self._work = self._work, np.zeros((chain.vectors, chain.phases, room), self.precision)
            if self._terms:
                used = chain.cells(self.terms)
                self._work[:, :, :used] = old[:, :, :used]
            del old
        while self.terms < terms and not self.overflowed:
            self._step(tick)

    def _step(self, tick: Tick) -> None:
        chain, columns, work, term = self.chain, self.columns, self._work, len(self._terms)
        entries, parts = 2 * len(columns.names) * columns.bins, dict[int, Floats]()
        how = (
            work.ravel(), *work.shape, self.mapping.a, self.mapping.b,
            chain.in_lines, chain.counts, columns.labels, columns.reals, 2 * columns.bins * columns.row,
        )  # fmt: skip

        def tally(first: int, last: int, tallies: Floats) -> Floats:
            record(*how, first, last, np.zeros(entries + 2 * LANES, self.precision), tallies)
            return tallies

        def tally_apart(first: int, last: int) -> None:
            parts[first] = tally(first, last, np.zeros(entries, self.precision))

        # U_0 lives on the cells of order 0, so they are recorded last, after the law of total probability.
        base = chain.cells(0)
        left = chain.solve_term(work, term, tick, tally_apart)
        if left > base or not parts:
            share(tally_apart, base, left, chain.phases)
        tallies, *others = (parts[first] for first in sorted(parts))  # in an order that no race changes
        for other in others:
            add_at(tallies, np.arange(entries), other)
        lowest = work[0, :, :base].flatten()
        if term == 0:
            total, places = np.zeros(1, self.precision), np.zeros(len(lowest), np.int64)
            add_at(total, places, lowest)
            divide(lowest, total[places])
            self._first = lowest
        else:
            _normalise(lowest, self._first, tallies, columns.bins)
        work[0, :, :base] = lowest.reshape(-1, base)
        found = tally(0, base, tallies).reshape(len(columns.names), -1, 2)
        self.sizes.append(float(found[0, :, 1].real.sum()))
        if not self.overflowed:
            self._terms.append(found)

    def expansion(self, scale: float, states: int) -> Expansion:
        stacked = np.zeros((len(self.columns.names), len(self._terms), self.columns.bins, 2), self.precision)
        for r, term in enumerate(self._terms):
            stacked[:, r, : term.shape[1]] = term
        tallies = {}
        for name, tally in zip(self.columns.names, stacked, strict=True):
            used = tally[:, : np.flatnonzero(tally[:, :, 1].any(axis=0)).max(initial=1) + 1]
            tallies[name] = np.stack([used[:, :, 0].real, used[:, :, 0].imag, used[:, :, 1].real])
        return Expansion(
            self.mapping, scale, tallies, ROUNDING[self.precision], np.zeros(len(self._terms)), states
        )
