"""Choose among the answers of several methods, and hold them against one another."""

import logging
from collections.abc import Sequence

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats
from psa_explorer.solver.base.recent import Recent
from psa_explorer.solver.measures.formula import Measure, Percentile
from psa_explorer.solver.methods.goals import shortfalls
from psa_explorer.solver.methods.method import Best, Method, SeriesMethod
from psa_explorer.solver.results.digits import with_error
from psa_explorer.solver.results.estimate import METHODS, is_claim, tolerance
from psa_explorer.solver.results.values import Values, percentiles, unknown, usable_errors

# A contradiction is a fault in the solver. It is logged here, and the tests fail on it.
contradictions = logging.getLogger("psa_explorer.contradictions")

# A second opinion on a longer curve is asked at this many of its loads, and at all of them only if it disagrees.
_SPOT_CHECKS = 3
# A value above this has not lost enough digits to cancellation for its measure's alternative to be worth trying.
_CANCELLED = 1e-3
# A claim that misses by less than this many times its error may be corrected without a note.
_NEAR_MISS = 10
# Enough for every usual measure at every stop of the app's load slider, and for their curves.
_LOADS_REMEMBERED = 20_000


def _size(best: Best) -> int:
    """In loads. The arrays of an answer cost as much as ten loads, however short they are."""
    return 10 + len(best.methods)


def _claim(method: Method, value: float, error: float) -> str:
    return f"{METHODS[method.name]} gives {' '.join(with_error(value, error))}"


@np.errstate(all="ignore")
def reconciled(first: Best, second: Best, measure: Measure, loads: Floats, digits: int) -> tuple[Best, Flags]:
    """The answer from two, and where it is the second.

    If they agree, the first stays unless it lacks digits and the second has a smaller error. If they contradict each
    other, the size of their errors decides nothing: a method that is `certain` is believed, and otherwise the error is
    widened to cover both.
    """
    ours, theirs = np.array(first.found), np.array(second.found)
    our_errors, their_errors = usable_errors(ours), usable_errors(theirs)
    apart = abs(ours[0] - theirs[0])
    # "Zero, to within rounding" is enough only until another method has the digits.
    settled = (shortfalls(first.found, measure, digits) <= 1) & (
        (our_errors < abs(ours[0])) | ~(their_errors <= tolerance(theirs[0], digits)) | (theirs[0] == 0)
    )
    taken, disputes = ~settled & (their_errors < our_errors), list(first.disputes)
    claimed = is_claim(ours[0], our_errors)
    for i in np.flatnonzero(apart > our_errors + their_errors):
        one, other = first.methods[i], second.methods[i]
        # An error is an estimate. If it falls a little short, far below the digits asked for, it is just corrected.
        if settled[i] and apart[i] < min(_NEAR_MISS * our_errors[i], tolerance(ours[0, i], digits) / 10):
            ours[1, i] += apart[i] + their_errors[i]
            continue
        taken[i] = not one.certain
        if not claimed[i]:
            continue
        believed = one if one.certain else other if other.certain else None
        if believed is None:
            theirs[1, i] = apart[i] + our_errors[i]
        ending = f"The answer is that of {METHODS[believed.name]}." if believed else "The error covers both."
        disputes[i] = (
            f"Two methods contradict each other here: {_claim(one, ours[0, i], our_errors[i])}, and "
            f"{_claim(other, theirs[0, i], their_errors[i])}. {ending}"
        )
        if "simulation" not in (one.name, other.name):  # a simulation misses now and then by chance
            contradictions.info(
                "%s of %r at load %r. %s", measure.name, one.model, float(loads[i]), disputes[i]
            )
    methods = [b if wins else a for a, b, wins in zip(first.methods, second.methods, taken, strict=True)]
    disputes = [a or b * bool(wins) for a, b, wins in zip(disputes, second.disputes, taken, strict=True)]
    return Best(Values(*np.where(taken, theirs, ours)), methods, disputes), taken


class Selection:
    """A series and the methods that ran after it. The first with all the digits answers, or else the most exact.

    If `checked`, a value that has its digits is still held against the later methods that give a second opinion.
    """

    def __init__(
        self, series: SeriesMethod, stand_ins: Sequence[Method], digits: int, checked: bool = True
    ) -> None:
        self.series, self.stand_ins, self._digits, self._checked = series, stand_ins, digits, checked
        self._earlier = Selection(series, stand_ins[:-1], digits, checked) if stand_ins else None
        self._unchecked = Selection(series, stand_ins, digits, False) if checked and stand_ins else None
        # While a slider for G or the terms is dragged, the same best values are asked for again and again.
        self._known = Recent(_LOADS_REMEMBERED, _size)

    def best(self, measure: Measure, loads: Floats) -> Best:
        return self._known.get(
            (measure.name, loads.tobytes()),
            lambda: self._spot_checked(measure, loads) or self._by_either_formula(measure, loads),
        )

    def _spot_checked(self, measure: Measure, loads: Floats) -> Best | None:
        if self._unchecked is None or len(loads) <= _SPOT_CHECKS:
            return None
        spots = np.sort(loads)[np.linspace(0, len(loads) - 1, _SPOT_CHECKS + 1).astype(int)[1:]]
        return None if any(self.best(measure, spots).disputes) else self._unchecked.best(measure, loads)

    def _by_either_formula(self, measure: Measure, loads: Floats) -> Best:
        best = self._select(measure, loads)
        if measure.alternative and (best.found.values < _CANCELLED).any():
            return reconciled(best, self._select(measure.alternative, loads), measure, loads, self._digits)[0]
        return best

    def _select(self, measure: Measure, loads: Floats) -> Best:
        if measure.percentile and not measure.tagged_customers:
            return self._percentiles(measure.percentile, loads)
        if self._earlier is None:
            return Best.of(
                self.series,
                unknown(loads) if measure.tagged_customers else self.series.values(measure, loads),
            )
        best, last = self._earlier.best(measure, loads), self.stand_ins[-1]
        if not last.takes(measure):
            return best
        # With a user's own rates even a settled series is held against all that the other methods found.
        if (
            self.series.model.typed_rates
            or not (best.found.errors <= tolerance(best.found.values, self._digits)).all()
        ):
            found, its_own = self.series.beside(self._earlier, last, measure, loads)
            methods = [last if own else self.series for own in its_own]
            return reconciled(
                best, Best.of(last, found)._replace(methods=methods), measure, loads, self._digits
            )[0]
        if not self._checked:
            return best
        return reconciled(
            best, Best.of(last, last.second_opinion(measure, loads)), measure, loads, self._digits
        )[0]

    def _percentiles(self, search: Percentile, loads: Floats) -> Best:
        """Search for a percentile among the best values of the tail.

        It is credited to the method that gave the last tail read, which lies next to the percentile.
        """
        methods: dict[float, Method] = {}
        disputes = dict.fromkeys(loads.tolist(), "")

        def tails(tail: Measure, load: Floats) -> Values:
            found, [methods[load[0]]], [dispute] = self.best(tail, load)
            if dispute:
                disputes[load[0]] = f"The search met {tail.name}. {dispute}"
            return found

        found = percentiles(search, loads, tails)
        return Best(found, [methods[load] for load in loads], [disputes[load] for load in loads])

    def short(self, measures: Sequence[Measure], loads: Floats, digits: int) -> list[float]:
        """The loads at which some measure lacks its digits."""
        worst = np.max([shortfalls(self.best(each, loads).found, each, digits) for each in measures], axis=0)
        return [float(load) for load in loads[worst > 1]]
