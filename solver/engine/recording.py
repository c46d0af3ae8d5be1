"""What the recurrence does with a term once it is found: tally it, and advance Y for the next."""

from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.engine.precision import add, add_product, add_size, plus, tidy
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.numbers import LANES, load, store, zero, zeros

_SHORTEST_BATCH = 512
_unsigned = np.uint64  # such an index needs no test for being negative


@inner
def _count(part: Floats, at: int, mass: Any, size: Any) -> None:
    part[_unsigned(at)] = add(part[_unsigned(at)], mass)
    part[_unsigned(at + 1)] = add_size(part[_unsigned(at + 1)], size)


@inner
def _count_cells(
    part: Floats, masses_at: int, starts: Ints, counts: Ints, labels: Ints, cell: int, count: int
) -> None:
    """Tally cell by cell. Going column by column is slower, since neighbouring cells often add to the same bin."""
    s = _unsigned(counts.shape[1])
    for i in range(count):
        here, total = _unsigned(cell + i), 0
        mass, size = part[_unsigned(masses_at + i)], part[_unsigned(masses_at + LANES + i)]
        for j in range(s):
            total += counts[here, j]
            _count(part, starts[j + _unsigned(1)] + 2 * counts[here, j], mass, size)
        _count(part, 2 * total, mass, size)
        for j in range(_unsigned(labels.shape[1])):
            _count(part, starts[j + s + _unsigned(1)] + 2 * labels[here, j], mass, size)


@inner
def _count_lines(
    part: Floats, masses_at: int, starts: Ints, counts: Ints, labels: Ints, cell: int, count: int
) -> None:
    """Tally column by column. The cells of a line share their total and all lengths but the first two."""
    s = counts.shape[1]
    for j in range(2 + labels.shape[1]):
        table, column, start = (counts, j, starts[1 + j]) if j < 2 else (labels, j - 2, starts[s + j - 1])
        for i in range(count):
            at = start + 2 * table[_unsigned(cell + i), _unsigned(column)]
            _count(part, at, part[_unsigned(masses_at + i)], part[_unsigned(masses_at + LANES + i)])
    i = 0
    while i < count:
        here, mass, size = _unsigned(cell + i), zero(part), zero(part)
        end, total = i + counts[here, 1] + 1, counts[here, 0] + counts[here, 1]
        while i < end and i < count:
            mass = add(mass, part[_unsigned(masses_at + i)])
            size = add_size(size, part[_unsigned(masses_at + LANES + i)])
            i += 1
        for j in range(2, s):
            total += counts[here, j]
            _count(part, starts[1 + j] + 2 * counts[here, j], mass, size)
        _count(part, 2 * total, mass, size)


@kernel
def record(
    work: Floats, vectors: int, phases: int, room: int, a: float, b: float, in_lines: bool,
    counts: Ints, labels: Ints, reals: Floats, starts: Ints, first: int, last: int, part: Floats, tallies: Floats,
) -> None:  # fmt: skip
    """Add the cells from `first` to `last` to the tallies, and advance their Y.

    `work` is flattened. The columns are the total, the lengths, the labels and the reals, and `starts` says where the
    tally of each begins. A bin holds two sums: of the coefficients (the mass), and of their absolute values (the size).

    The cells are summed in batches, which keeps the rounding down. `part` starts as zeros. It has room for one batch's
    tallies, followed by `LANES` masses and `LANES` sizes.
    """
    entries, batch = len(tallies), 0
    for cell in range(first, last, LANES):
        count = last - cell if last - cell < LANES else LANES
        masses = sizes = zeros(work)
        for phase in range(phases):
            for k in range(vectors - 1, 0, -1):
                at = (k * phases + phase) * room + cell
                below = load(work, at - phases * room)
                advanced = add_product(add_product(zeros(work), a, below), b, load(work, at))
                store(work, at, tidy(advanced), count)
            masses, sizes = add(masses, below), add_size(sizes, below)
        store(part, entries, masses, LANES)
        store(part, entries + LANES, sizes, LANES)

        if in_lines:
            _count_lines(part, entries, starts, counts, labels, cell, count)
        else:
            _count_cells(part, entries, starts, counts, labels, cell, count)
        for j in range(reals.shape[1]):
            to = _unsigned(starts[1 + counts.shape[1] + labels.shape[1] + j] + 2)
            for i in range(count):
                value, size = reals[cell + i, j], part[entries + LANES + i]
                part[to] = add_product(part[to], value, part[entries + i])
                part[to + _unsigned(1)] = add_size(part[to + _unsigned(1)], value * size.real)

        batch += LANES
        if (batch >= entries and batch >= _SHORTEST_BATCH) or cell + LANES >= last:
            for k in range(entries):
                tallies[k], part[k], batch = plus(tallies[k], part[k]), 0, 0
