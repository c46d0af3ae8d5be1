"""Errors that a series cannot show, however well it converges. Most are judged from the tail of L."""

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.measures.tallies import TOTAL
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.means import Means
from psa_explorer.solver.summation.acceleration import FEWEST_TERMS, accelerate

# The lengths at which the tail must be a probability, and fall.
_TAILS = (1, 3, 9, 27, 81)
# On the chance of the states that the series has not taken in; past the second figure nothing is claimed.
_UNSEEN_MARGIN, _MOST_UNSEEN = 10, 0.02


class BlindSpots:
    """Of one expansion round x = 0, at some loads. A Taylor series has none: it holds every state from the start."""

    def __init__(self, model: Model, means: Means, thetas: Floats) -> None:
        self._model, self._means, self._expansion, self._thetas = model, means, means.expansion, thetas
        self._tails: dict[int, tuple[Floats, Floats]] = {}
        expansion = self._expansion
        self._blind = self._other_branch()
        if model.typed_rates:
            loads = expansion.scale * expansion.mapping.x(thetas)
            self._blind = self._blind | model.far_states.hidden(loads, expansion.resolved_terms)

    def _tail(self, k: int) -> tuple[Floats, Floats]:
        """P[L ≥ k] and its error; P[L = 0] for k = 0."""
        if k not in self._tails:
            series = self._means.mean(TOTAL, lambda n: n >= k if k else n == 0)
            values, truncation, rounding, _ = accelerate(
                series, self._thetas, 0, self._model.plateau, self._means.gain
            )
            self._tails[k] = values, truncation + rounding
        return self._tails[k]

    def _other_branch(self) -> Flags:
        """Where the epsilon algorithm has continued the series onto a branch that is no distribution.

        That happens past two branch points close to the real axis, as with long bursts of arrivals. The values
        there still solve the balance equations, so by uniqueness some probability must be out of range.
        """
        wrong, terms = np.zeros(len(self._thetas), bool), self._expansion.terms
        with np.errstate(all="ignore"):
            sizes = self._expansion.sizes
            growth = (sizes[terms] / sizes[terms - terms // 4]) ** (1 / max(terms // 4, 1))
            beyond = ~(growth * self._thetas < 1)  # within its disc a series is the function itself
        if self._model.finite or not beyond.any():
            return wrong
        above: Floats | float = 1.0
        for k in sorted({*_TAILS, int(min(self._model.onset / 2, terms)) + 1}):
            if k == 1 or 2 * k * self._model.orders_per_customer("L") <= terms:
                values, errors = self._tail(k)
                wrong |= (values + errors < -1e-12) | (values - errors > above + 1e-12)
                above = np.fmin(above, values + errors)  # a tail can only fall
        return wrong & beyond

    def unseen(self, measure: Measure) -> Floats:
        """Before the model's onset: ten times the chance of the states that the series may not have taken in."""
        model, thetas, terms = self._model, self._thetas, self._expansion.resolved_terms
        room = model.capacities[np.isfinite(model.capacities)]
        onset = max(
            model.onset, measure.onset, 2 * (room.max() if model.variable.from_overload else room.sum())
        )
        chance = np.where(self._blind, np.inf, 0.0)
        if terms >= (onset + FEWEST_TERMS if onset >= FEWEST_TERMS else onset):
            return chance
        if model.variable.from_overload:
            faded = thetas ** (terms // 2) * self._expansion.sizes[terms // 2 :].max() < 1e-16
            return np.where(faded, chance, np.inf)
        if terms < 4 * model.jump:  # a batch jumps over the tail that is known
            return chance + np.inf
        # The tail at a quarter and at half of the terms, and from those a geometric step further.
        step = max(terms // (4 if model.variable.spans_loads else 4 * model.orders_per_customer("L")), 1)
        (near, near_error), (far, far_error) = self._tail(step), self._tail(2 * step)
        most, least = abs(far) + far_error, near - near_error
        with np.errstate(all="ignore"):
            tail = most * np.where((least > most) & (onset > 2 * terms), most / least, 1)
        return np.where(tail < _MOST_UNSEEN, chance + _UNSEEN_MARGIN * tail, np.inf)

    def imbalance(self, values: Floats) -> Floats:
        """Rounded rates do not balance exactly, and the pinned state absorbs what is left over.

        This is the error that results in a probability. It matters only where that state is itself very rare.
        """
        if self._model.variable.from_overload:
            return np.full(len(values), self._expansion.rounding)
        empty, error = self._tail(0)
        with np.errstate(all="ignore"):
            return self._expansion.rounding * np.where(
                empty - error > abs(values), abs(values) / (empty - error), 1.0
            )
