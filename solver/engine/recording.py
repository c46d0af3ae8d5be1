"""What the recurrence does with a term once it is found: tally it, and advance Y for the next."""

from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.kernels import inner, kernel
from psa_explorer.solver.engine.numbers import LANES, load, store, zero, zeros
from psa_explorer.solver.engine.precision import add, add_product, add_size, plus, tidy

_SHORTEST_BATCH = 512
_unsigned = np.uint64  # such an index needs no test for being negative


@inner
def _count(part: Floats, at: int, mass: Any, size: Any) -> None:
    part[_unsigned(at)] = add(part[_unsigned(at)], mass)
    part[_unsigned(at + 1)] = add_size(part[_unsigned(at + 1)], size)


@kernel
def record(
    work: Floats, vectors: int, phases: int, room: int, a: float, b: float, in_lines: bool,
    counts: Ints, labels: Ints, reals: Floats, starts: Ints, first: int, last: int, part: Floats, tallies: Floats,
) -> None:  # fmt: skip
    """`work` is flat. The columns are the total, the lengths, the labels and the reals; `starts` are their tallies'.

    A bin holds a mass, and after it the sum of the absolute values. The cells are summed in batches, which keeps the
    rounding down. `part` is zeros for one batch's tallies, and two sets of lanes more.
    """
    s, labelled, entries, batch = counts.shape[1], labels.shape[1], len(tallies), 0
    line_mass = line_size = zero(work)
    for cell in range(first, last, LANES):
        count = last - cell if last - cell < LANES else LANES
        masses = sizes = zeros(work)
        for phase in range(phases):
            for k in range(vectors - 1, 0, -1):
                at = (k * phases + phase) * room + cell
                below = load(work, at - phases * room)
                store(
                    work, at, tidy(add_product(add_product(zeros(work), a, below), b, load(work, at))), count
                )
            masses, sizes = add(masses, below), add_size(sizes, below)
        store(part, entries, masses, LANES)
        store(part, entries + LANES, sizes, LANES)

        for i in range(count):
            mass, size = part[_unsigned(entries + i)], part[_unsigned(entries + LANES + i)]
            here = _unsigned(cell + i)
            if in_lines:
                _count(part, starts[1] + 2 * counts[here, 0], mass, size)
                _count(part, starts[2] + 2 * counts[here, 1], mass, size)
            # The other lengths and the total are the same all along a line.
            line_mass, line_size = add(line_mass, mass), add_size(line_size, size)
            if not in_lines or counts[here, 1] == 0 or cell + i == last - 1:
                total = counts[here, 0] + counts[here, 1] if in_lines else 0
                for j in range(_unsigned(2 * in_lines), _unsigned(s)):
                    total += counts[here, j]
                    _count(part, starts[j + _unsigned(1)] + 2 * counts[here, j], line_mass, line_size)
                _count(part, 2 * total, line_mass, line_size)
                line_mass = line_size = zero(work)
            for j in range(labelled):
                _count(part, starts[1 + s + j] + 2 * labels[here, j], mass, size)
            for j in range(reals.shape[1]):
                to = _unsigned(starts[1 + s + labelled + j] + 2)
                part[to] = add_product(part[to], reals[here, j], mass)
                part[to + _unsigned(1)] = add_size(part[to + _unsigned(1)], reals[here, j] * size.real)

        batch += LANES
        if (batch >= entries and batch >= _SHORTEST_BATCH) or cell + LANES >= last:
            for k in range(entries):
                tallies[k], part[k], batch = plus(tallies[k], part[k]), 0, 0
