"""How many terms a series needs before it has shown all that a model and a measure hold.

Thresholds are known in customers, and a series counts in orders. One customer may take many orders: ten if the time
between arrivals has ten phases, and s in the shortest of s queues. The tallies record which orders it took.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psa_explorer.solver.base.arrays import Ints
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Part, Reading
from psa_explorer.solver.measures.tallies import ORDER, TOTAL, Tally
from psa_explorer.solver.summation.acceleration import FEWEST_TERMS
from psa_explorer.solver.summation.series import PowerSeries

# Rates that differ a million times need a G at which each power of the load costs several digits. With fewer powers
# than this clear of rounding, the perturbed copies of a series no longer show what rounding hides.
_FEWEST_RESOLVED = 6
# Far states begin to count once they hold this fraction of the largest share of a term that they ever hold.
_BEGIN_TO_COUNT = 1e-6


class Horizon:
    """How far one expansion round x = 0 has seen.

    A Padé approximant can ignore a new term for as many terms again. So the *onset*, the number of terms before which
    a series may still hide something, is twice the order of the last threshold.
    """

    def __init__(self, model: Model, expansion: Expansion) -> None:
        self._model, self._expansion = model, expansion
        # On a lattice a state's order is its number of customers, and has no tally of its own.
        self.order_tally = ORDER if ORDER.name in expansion.tallies else TOTAL
        self._first: dict[str, Ints] = {}

    def _first_orders(self, tally: Tally) -> Ints:
        """Entry n is the first order at which the tally is n or more, for as far as it has got."""
        if tally.name not in self._first:
            present = self._expansion.tallies[tally.name][2] > 0
            first = np.where(present.any(axis=0), present.argmax(axis=0), len(present))
            first = np.minimum.accumulate(first[::-1])[::-1]
            self._first[tally.name] = first[: max(np.count_nonzero(first < len(present)), 1)]
        return self._first[tally.name]

    @cached_property
    def _deepest(self) -> int:
        """The highest order that the series has looked at. The coefficients of very rare states can underflow."""
        expansion = self._expansion
        return min(len(self._first_orders(self.order_tally)) - 2 + expansion.highest_power, expansion.terms)

    @np.errstate(all="ignore")
    def _first_late_order(self) -> float:
        """The lowest order whose states do not begin to count within the first half of the terms.

        A state can enter the series long before it matters. In M/E10/1, 70 customers first appear in term 70, but with
        a coefficient of 1e-40 or so. Their coefficients then climb for another hundred terms.
        """
        by_order = self._expansion.tallies[self.order_tally.name][2]
        from_order_on = np.cumsum(by_order[:, ::-1], axis=1)[:, ::-1]
        shares = np.nan_to_num(from_order_on / from_order_on[:, :1])
        late = shares[: len(shares) // 2 + 1].max(axis=0) < _BEGIN_TO_COUNT * shares.max(axis=0)
        return int(late.argmax()) if late.any() else math.inf

    @cached_property
    def terms(self) -> int:
        """The terms that count towards an onset: fewer than were computed, if rounding or a slow start hides some."""
        expansion = self._expansion
        deepest = math.inf if self._deepest >= expansion.last_order else self._deepest
        return int(min(expansion.resolved_terms, deepest, 2 * self._first_late_order()))

    def reached(self, tally: Tally, order: int) -> int:
        """The largest value of a tally in the states up to this order."""
        return max(int(np.searchsorted(self._first_orders(tally), order, "right")) - 1, 0)

    def _orders_per_step(self, tally: Tally) -> float:
        """The most orders that it has taken to raise a tally by one, the wait since its last rise included."""
        orders, steps = np.unique(self._first_orders(tally), return_counts=True)
        taken = (np.diff(orders) / steps[1:]).max(initial=1)
        if self._deepest >= self._expansion.last_order:
            return float(taken)
        return float(max(taken, (self._deepest - orders[-1]) / self._expansion.highest_power))

    @cached_property
    def _orders_per_customer(self) -> float:
        return self._orders_per_step(TOTAL) if self.order_tally is ORDER else 1.0

    def order_of(self, tally: Tally, value: float) -> float:
        """The order at which a tally reaches this value: a forecast, if it has not yet."""
        first = self._first_orders(tally)
        if value < len(first):
            return float(first[math.ceil(value)])
        # Past its own thresholds a chain repeats itself, so a tally that has stopped rising has stopped for good.
        if 2 * first[-1] + FEWEST_TERMS <= self._deepest and self.passed(self.model_onset):
            return float(first[-1])
        return max(first[-1] + (value + 1 - len(first)) * self._orders_per_step(tally), self._deepest + 1)

    @cached_property
    def model_onset(self) -> float:
        model, last = self._model, self._expansion.last_order
        if model.finite or last < math.inf:
            return 2 * last
        room = model.capacities[np.isfinite(model.capacities)].sum()
        return float(2 * max(model.threshold, room) * self._orders_per_customer)

    @cached_property
    def plateau(self) -> int:
        """The most terms that can pass with nothing new."""
        if self._expansion.mapping.centre or self._orders_per_customer == 1:
            return self._model.plateau
        return int(max(self._model.plateau, 2) * self._orders_per_customer)

    def passed(self, onset: float) -> bool:
        needed = onset + FEWEST_TERMS if onset >= FEWEST_TERMS else onset
        return self.terms >= max(needed, min(_FEWEST_RESOLVED, self._expansion.terms))

    def _order_of_reading(self, reading: Reading) -> "_Order":
        own = sum(self.order_of(*threshold) for threshold in reading.tally.thresholds)
        return _Order(max(own, self.order_of(reading.tally, reading.threshold) if reading.threshold else 0))

    def threshold_order(self, part: Part) -> float:
        """The last order at which the part's weights bring something new into its series."""
        if not part.has_threshold:
            return 0.0
        return _order(part.value([self._order_of_reading(each) for each in part.readings], _Order(0)))

    def multiplies_thresholds(self, part: Part) -> bool:
        """Whether a product, such as the squared mean in a variance, has its threshold beyond that of each factor."""
        return self.threshold_order(part) > max(self._order_of_reading(each).order for each in part.readings)

    def onset(self, part: Part, series: PowerSeries) -> float:
        """The onset that comes from a part's own weights.

        Leading zeros are not doubled, since the epsilon algorithm skips them.
        """
        if self._expansion.last_order < math.inf:
            return 0.0  # the model's onset covers every state
        if not series.coefficients[1:].any() and not all(each.examined for each in part.readings):
            return math.inf  # a series that has been constant so far proves nothing
        order, leading_zeros = (
            self.threshold_order(part),
            int(np.argmax(np.append(series.coefficients != 0, False))),
        )
        return 2 * order - min(leading_zeros, order)

    def needed(self, part: Part, series: PowerSeries) -> int:
        """How many terms the sum of a part must use, however much rounding has spoilt them."""
        if self._expansion.mapping.centre:
            return 0
        share = (max(self.model_onset, self.onset(part, series)) + FEWEST_TERMS) / max(self.terms, 1)
        return int(min(share, 1) * (len(series) - 1))


@dataclass(frozen=True)
class _Order:
    """Stands for a series by the order of its last threshold. That of a product is the sum of the factors'."""

    order: float

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the operators here

    def __add__(self, other: object) -> "_Order":
        return _Order(max(self.order, _order(other)))

    def __mul__(self, other: object) -> "_Order":
        return _Order(self.order + _order(other))

    def __pow__(self, power: int) -> "_Order":
        return _Order(self.order * power)

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __truediv__ = __rtruediv__ = __mul__


def _order(number: object) -> float:
    return number.order if isinstance(number, _Order) else 0.0
