"""Control variates from the moves alone (Henderson and Glynn's approximating martingales).

For any function φ of the state, Qφ = Σ rate · (φ(target) − φ(state)) has mean 0 in the steady state. Adding a
multiple of its average to an estimate changes nothing but the noise, and takes all of that away if φ solves
Poisson's equation for the measure. For a mean queue length that solution is close to a quadratic in the lengths,
with coefficients that depend on the phases. So φ runs over the products of two lengths, and over each length
times the indicator of a phase, such as the server's place, or of an empty queue.
"""

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.moves import HEADER, ROOM, call

# Each control costs a little accuracy in the fit, and the fit's time grows as their square.
_MOST_CONTROLS, _MOST_IN_A_SHORT_RUN = 900, 450
_MOST_VALUES = 100
# If φ is constant on the states that occur, Qφ is pure rounding error. Its mean is not 0, so it would bias the fit.
# A control that is smaller than this share of the largest one is dropped for that reason.
_ROUNDING = 1e-10


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _accumulate(
    address: int, tables: Ints, out: Ints, samples: Ints, column: Ints, indicator: Ints, sums: Floats
) -> None:
    """Add Q(f·y) over each batch of samples to `sums[batch, f, y]`. For f = y_a, half of it: the rest is in [b, a].

    y runs over the entries that have a `column`, and the constant 1. f runs over those, and then the indicators.
    """
    rates, width, size = out.view(np.float64), samples.shape[1], sums.shape[2]
    y, drift, state = np.ones(size), np.zeros(sums.shape[1]), np.empty(width, np.int64)
    changed, per_batch, top = np.empty(width, np.int64), len(samples) // len(sums), indicator.shape[1] - 1
    for k in range(len(samples)):
        into = sums[k // per_batch]
        for i in range(width):
            state[i] = samples[k, i]
            if column[i] >= 0:
                y[column[i]] = state[i]
        for move in range(min(call(address, state, tables, out), out[ROOM])):
            row = HEADER + move * (width + 2) + 2
            rate, count = rates[row - 2], 0
            for i in range(width):
                changed[count] = i
                count += out[np.uint64(row + i)] != state[i]
            for c in range(count):
                i = changed[c]
                step = rate * (out[row + i] - state[i])
                old, new = indicator[i, min(state[i], top)], indicator[i, min(out[row + i], top)]
                if column[i] >= 0:
                    drift[column[i]] += step
                if old != new:
                    drift[old] -= rate
                    drift[new] += rate
                for d in range(count):
                    j = changed[d]
                    if column[j] >= 0:
                        jump = out[row + j] - state[j]
                        if column[i] >= 0:
                            into[column[i], column[j]] += step * jump / 2
                        if old != new:
                            into[old, column[j]] -= rate * jump
                            into[new, column[j]] += rate * jump
        for i in range(width):
            active = indicator[i, min(state[i], top)]
            if active < len(drift) - 1:
                for b in range(size - 1):
                    into[active, b] += drift[b]
        for f in range(len(drift)):
            if drift[f]:
                for b in range(size):
                    into[f, b] += drift[f] * y[b]
                drift[f] = 0


class Controls:
    """The functions φ that a run uses, chosen from the states of a pilot run."""

    def __init__(self, rule: Rule, pilot: Ints, rich: bool) -> None:
        most = _MOST_CONTROLS if rich else _MOST_IN_A_SHORT_RUN
        self._rule, width = rule, pilot.shape[1]
        highest = pilot.max(axis=0)
        # A later entry with many values may be a count, such as those behind a gate.
        counts = [i for i in range(width) if i < rule.queues or highest[i] > 3]
        self._column = np.full(width, -1)
        self._column[counts] = range(len(counts))
        self._size = size = len(counts) + 1
        # The phases first, the commonest values of each; then the empty queues.
        marked = []
        for i in range(rule.queues, width):
            seen = np.bincount(np.minimum(pilot[:, i], _MOST_VALUES), minlength=_MOST_VALUES + 1)[:-1]
            marked += [(i, value) for value in np.argsort(-seen, kind="stable")[1:] if seen[value] >= 5]
        marked += [(i, 0) for i in range(rule.queues)]
        products = np.triu_indices(size - 1, 0 if size**2 < 3 * most else size)
        marked = marked[: max(most - len(products[0]), 0) // size]
        # The last row takes the values that have no indicator.
        self._rows = size + len(marked)
        self._indicator = np.full((width, _MOST_VALUES + 1), self._rows - 1)
        for row, (i, value) in enumerate(marked, size - 1):
            self._indicator[i, value] = row
        self._products = products if len(products[0]) else (np.arange(size - 1),) * 2
        self.count = len(self._products[0]) + size - 1 + len(marked) * size

    def sums(self, out: Ints, samples: Ints, batches: int) -> Floats:
        """A row for each batch of the samples."""
        rule, last, (a, b) = self._rule, self._size - 1, self._products
        sums = np.zeros((batches, self._rows, self._size))
        _accumulate(rule.address, rule.tables, out, samples, self._column, self._indicator, sums)
        return np.hstack(
            [sums[:, a, b] + sums[:, b, a], sums[:, :last, last], sums[:, last:-1].reshape(batches, -1)]
        )


def regress_out(controls: Floats, responses: Floats, probed: Floats, folds: int = 4) -> tuple[Floats, Floats]:
    """The responses, less what the controls explain; and what the fit makes of the controls in `probed`.

    Rows are batches in the order of time. The coefficients for each stretch of rows are fitted on the others alone.
    Fitted on the same rows they would bias the mean, and hide some of the noise.
    """
    scale = np.sqrt((controls**2).mean(axis=0))
    real = scale > _ROUNDING * scale.max()
    x = controls[:, real] / scale[real]
    x = np.column_stack([np.ones(len(x)), x])
    parts = np.array_split(np.arange(len(x)), folds)
    squares = [x[part].T @ x[part] for part in parts]
    products = [x[part].T @ responses[part] for part in parts]
    all_squares, all_products = np.sum(squares, axis=0), np.sum(products, axis=0)
    # Some controls are sums of others, and a rare one may not vary at all in the rows that it is fitted on.
    ridge = np.diag([0] + [1e-9 * len(x)] * (x.shape[1] - 1))
    residuals, explained = responses.copy(), np.empty((len(probed), responses.shape[1]))
    for fold, (part, square, product) in enumerate(zip(parts, squares, products, strict=True)):
        coefficients = np.linalg.solve(all_squares - square + ridge, all_products - product)
        residuals[part] -= x[part, 1:] @ coefficients[1:]
        explained[fold::folds] = probed[fold::folds, real] / scale[real] @ coefficients[1:]
    return residuals, explained
