"""The power-series algorithm, for every model."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.kernels import inner, kernel
from psa_explorer.solver.engine.chain import Chain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.cores import share
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.precision import ROUNDING, Precision, add_at, add_product, plus, tidy, zero
from psa_explorer.solver.summation.mapping import Mapping

# Beyond this size a divergent series stops: products of its coefficients would overflow.
_LARGEST = 1e140
_ONE, _TWO = np.uint64(1), np.uint64(2)


@inner
def _count(part: Floats, start: np.uint64, values: Ints, masses: Floats, sizes: Floats) -> None:
    """Add each cell to the bin of its value. Neighbours often share a bin, and are then summed on the way."""
    mass, size, held = zero(part), 0.0, values[0]
    for i in range(np.uint64(len(values))):
        if values[i] != held:
            at = start + _TWO * np.uint64(held)
            part[at], part[at + _ONE] = add_product(part[at], 1.0, mass), part[at + _ONE] + size
            mass, size, held = masses[i], sizes[i], values[i]
        else:
            mass, size = add_product(mass, 1.0, masses[i]), size + sizes[i]
    at = start + _TWO * np.uint64(held)
    part[at], part[at + _ONE] = add_product(part[at], 1.0, mass), part[at + _ONE] + size


@kernel
def _record(
    work: Floats, first: int, last: int, phases: int, stride: int, a: float, b: float,
    counts: Ints, labels: Ints, reals: Floats, starts: Ints, masses: Floats, sizes: Floats, totals: Ints,
    part: Floats, tallies: Floats,
) -> None:  # fmt: skip
    """Tally U over some cells, and advance their Y. Columns: the total, the lengths, the labels, the reals.

    `starts` says where each column's tally starts. The cells go in batches as long as `masses`, so that every inner
    loop is long. Each batch is summed apart, in `part`, which keeps the rounding down.
    """
    s, more, step = counts.shape[1], labels.shape[1], np.uint64(phases * stride)
    for start in range(first, last, len(masses)):
        end = start + len(masses) if start + len(masses) < last else last
        cells, own = np.uint64(end - start), work[start * phases * stride :]
        for i in range(cells):
            masses[i], sizes[i], totals[i] = 0, 0, 0
        for phase in range(phases):
            for k in range(stride - 1, 0, -1):
                at = np.uint64(phase * stride + k - 1)
                for i in range(cells):
                    below = own[at]
                    own[at + _ONE] = tidy(add_product(add_product(zero(work), a, below), b, own[at + _ONE]))
                    if k == 1:
                        masses[i], sizes[i] = add_product(masses[i], 1.0, below), sizes[i] + abs(below.real)
                    at += step
        for j in range(s + more + 1):
            values = (
                counts[start:end, j]
                if j < s
                else labels[start:end, j - s]
                if j < s + more
                else totals[: end - start]
            )
            _count(part, starts[(j + 1) % (s + more + 1)], values, masses, sizes)
            for i in range(cells if j < s else cells - cells):
                totals[i] += values[i]
        for j in range(reals.shape[1]):
            at = starts[1 + s + more + j] + _TWO
            for i in range(end - start):
                part[at] = add_product(part[at], reals[start + i, j], masses[i])
                part[at + _ONE] += abs(reals[start + i, j]) * sizes[i]
        for k in range(len(part)):
            tallies[k], part[k] = plus(tallies[k], part[k]), 0


@kernel
def _normalise(work: Floats, stride: int, first: Floats, others: Floats, bins: int, target: float) -> None:
    """The law of total probability: add the multiple of U_0 that makes U sum to the target."""
    excess = add_product(zero(work), -1.0, zero(work) + target)
    for i in range(bins):
        excess = add_product(excess, 1.0, others[2 * i])
    for i in range(len(first)):
        excess = add_product(excess, 1.0, work[i * stride])
    for i in range(len(first)):
        work[i * stride] = tidy(
            add_product(add_product(work[i * stride], -excess.real, first[i]), -excess.imag, first[i])
        )


class Recurrence:
    """The coefficients of a steady state, term by term. It can be taken further once its chain has been.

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
        self._work: Floats = np.zeros(0, self.precision)
        self._stride = chain.stride

    @property
    def terms(self) -> int:
        return len(self._terms) - 1

    @property
    def overflowed(self) -> bool:
        return bool(self.sizes) and not self.sizes[-1] < _LARGEST

    def distribution(self) -> Floats:
        """The last term's U, by state."""
        return self._work[:: self._stride]

    def extend(self, terms: int, tick: Tick) -> None:
        chain = self.chain
        self.columns.extend(chain, tick)
        if chain.stride != self._stride:  # a higher power of x has turned up, whose Y was not kept
            self.sizes, self._terms, self._work, self._stride = (
                [],
                [],
                np.zeros(0, self.precision),
                chain.stride,
            )
        size = chain.phases * chain.stride
        if len(self._work) < chain.room() * size:
            work, used = (
                np.zeros(chain.room() * size, self.precision),
                chain.cells(self.terms) * size if self._terms else 0,
            )
            work[:used] = self._work[:used]
            self._work = work
        while self.terms < terms and not self.overflowed:
            self._step(tick)

    def _step(self, tick: Tick) -> None:
        chain, columns, work, term = self.chain, self.columns, self._work, len(self._terms)
        entries, parts = 2 * len(columns.names) * columns.bins, dict[int, Floats]()
        starts = (2 * columns.bins * columns.row).view(np.uint64)
        how = (
            chain.phases, chain.stride, self.mapping.a, self.mapping.b,
            chain.counts, columns.labels, columns.reals, starts,
        )  # fmt: skip

        def tally(first: int, last: int, tallies: Floats) -> Floats:
            batch = min(max(entries, 512), last - first + 1)
            room = np.empty(batch, self.precision), np.empty(batch), np.empty(batch, np.int16)
            _record(work, first, last, *how, *room, np.zeros(entries, self.precision), tallies)
            return tallies

        def record(first: int, last: int) -> None:
            parts[first] = tally(first, last, np.zeros(entries, self.precision))

        # U_0 lives on the cells of order 0, so they are recorded last, after the law of total probability.
        base = chain.cells(0)
        left = chain.solve_term(work, term, tick, record)
        if left > base or not parts:
            share(record, base, left, chain.phases)
        tallies, *others = (parts[first] for first in sorted(parts))  # in an order that no race changes
        for other in others:
            add_at(tallies, np.arange(entries), other)
        if term == 0:
            start = work[: base * chain.phases * chain.stride : chain.stride]
            start /= start.real.sum()
            _normalise(work, chain.stride, start.copy(), tallies, columns.bins, 1.0)
            self._first = start.copy()
        else:
            _normalise(work, chain.stride, self._first, tallies, columns.bins, 0.0)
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
