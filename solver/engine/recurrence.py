"""The power-series algorithm, for every model.

A *cell* is the states with the same queue lengths, or a single state in a chain that was found by a search.
A *tally* is the distribution of one statistic, such as the total number of customers. It has a *bin* for each value,
which holds two sums: of the coefficients, and of their absolute values.

A double-double number is stored as a complex one: `.real` is its high part, and `.imag` is its low part.
"""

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
def _normalise(order_0: Floats, U_0: Floats, tallies: Floats, bins: int) -> None:
    """The law of total probability: add to the cells of order 0 the multiple of U_0 that makes U_r sum to 0.

    The sum over all other cells is read from the first tally, which is that of the total.
    """
    excess = zero(order_0)
    for i in range(bins):
        excess = add(excess, tallies[2 * i])
    for i in range(len(U_0)):
        excess = add(excess, order_0[i])
    for i in range(len(U_0)):
        order_0[i] = tidy(add_product(add_product(order_0[i], -excess.real, U_0[i]), -excess.imag, U_0[i]))


def _row_length(cells: int) -> int:
    """The length of a row of the work array: an odd multiple of `LANES`, with at least `LANES` entries to spare.

    The kernels read `LANES` entries at a time, so they read past the last cell. The multiple is odd because rows that
    lie a power of two apart compete for the same places in the processor's cache.
    """
    multiple = cells // LANES + 2
    return LANES * (multiple if multiple % 2 else multiple + 1)


class Recurrence:
    """The coefficients of a steady state, term by term. To add terms, extend the chain and call `extend`.

    Read `plain.py` first: it has the same recurrence on one page, in plain NumPy, and the tests hold this one to it.
    Its ρ, j and m are x, k and r here, and its mapping has a = 1/(1 + G) and b = G/(1 + G).

    The balance equations are p(x) Q(x) = 0, with Q(x) = Σ xᵏ Q_k. Put x = aθ/(1 − bθ) and p = Σ U_r θʳ, and let
    Yᵏ be the coefficients of xᵏ p: Y⁰ = U, and Yᵏ_r = a·Yᵏ⁻¹_{r−1} + b·Yᵏ_{r−1}. Equal powers of θ then give

        U_r Q_0 = −Σ_{k≥1} Yᵏ_r Q_k,

    which fixes U_r up to a multiple of U_0. The law of total probability gives that multiple: U_r sums to 0 for
    r ≥ 1. Only the current vectors are kept (Blanc 1990, section 5); of each U_r, only the tallies are stored.
    For a Taylor series around x₀, read x − x₀ for x. Then Q_0 is Q(x₀), and every state has order 0.

    Every coefficient is exact but for rounding. No state is cut off, since term r involves only the states of order
    up to r. The recurrence needs every state to lead back to the start at x = 0. It does not promise that the
    series converges. Rates in states of a higher order than the last term do not affect the result.

    In M/M/1, P[L=n] = ρⁿ − ρⁿ⁺¹. Row r holds the coefficients of ρʳ, and `[0]` selects their high parts:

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
        self.sizes: list[float] = []  # for each term, the sum of |U_r| over the states
        self._terms: list[Floats] = []
        # The current vectors: U_r in row 0, and Yᵏ in row k.
        self._work: Floats = np.zeros((chain.vectors, chain.phases, 0), precision)

    @property
    def terms(self) -> int:
        return len(self._terms) - 1

    @property
    def overflowed(self) -> bool:
        return bool(self.sizes) and not self.sizes[-1] < _LARGEST

    def last_term(self) -> Floats:
        """The latest U_r, by state. This is for chains in which a cell is one state."""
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
        """Compute one term, in three steps.

        1. The chain solves for U_r, up to a multiple of U_0.
        2. `record` adds each finished cell to the tallies, and advances its Y to the next term.
        3. Normalisation fixes the cells of order 0, on which U_0 lives. So those are recorded last.
        """
        chain, columns, work, term = self.chain, self.columns, self._work, len(self._terms)
        entries, order_0_cells = 2 * len(columns.names) * columns.bins, chain.cells(0)
        partial_tallies: dict[int, Floats] = {}
        arguments = (
            work.ravel(), *work.shape, self.mapping.a, self.mapping.b,
            chain.in_lines, chain.counts, columns.labels, columns.reals, 2 * columns.bins * columns.row,
        )  # fmt: skip

        def record_into(tallies: Floats, first: int, last: int) -> Floats:
            record(*arguments, first, last, np.zeros(entries + 2 * LANES, self.precision), tallies)
            return tallies

        def record_range(first: int, last: int) -> None:
            partial_tallies[first] = record_into(np.zeros(entries, self.precision), first, last)

        # A large chain records most cells as it goes, on other cores. It leaves those before `unrecorded`.
        unrecorded = chain.solve_term(work, term, tick, record_range)
        if unrecorded > order_0_cells or not partial_tallies:
            share(record_range, order_0_cells, unrecorded, chain.phases)
        # Add them in a fixed order, so that the rounding does not depend on which core finished first.
        tallies, *others = (partial_tallies[first] for first in sorted(partial_tallies))
        for other in others:
            add_at(tallies, np.arange(entries), other)

        order_0 = work[0, :, :order_0_cells].flatten()
        if term == 0:  # U_0 sums to 1
            total, places = np.zeros(1, self.precision), np.zeros(len(order_0), np.int64)
            add_at(total, places, order_0)
            divide(order_0, total[places])
            self._U_0 = order_0
        else:
            _normalise(order_0, self._U_0, tallies, columns.bins)
        work[0, :, :order_0_cells] = order_0.reshape(-1, order_0_cells)
        found = record_into(tallies, 0, order_0_cells).reshape(len(columns.names), -1, 2)
        self.sizes.append(float(found[0, :, 1].real.sum()))
        if not self.overflowed:
            self._terms.append(found)

    def expansion(self, scale: float, states: int) -> Expansion:
        """The series so far. `scale` is the load at which x = 1, and `states` is the number of states."""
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
