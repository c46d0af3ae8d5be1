"""Errors that a series cannot show, however well it converges. Most are judged from the chance of far states."""

from functools import cached_property

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Part, Reading
from psa_explorer.solver.measures.tallies import ORDER, TOTAL, Tally
from psa_explorer.solver.results.horizon import Horizon
from psa_explorer.solver.results.means import Means
from psa_explorer.solver.summation.acceleration import NO_DIGIT, accelerate
from psa_explorer.solver.summation.series import PowerSeries

# The lengths at which the tail must be a probability, and fall.
_TAILS = (1, 3, 9, 27, 81)
# A safety factor on the chance of the states that the series has not taken in. If that chance is above the second
# figure, nothing is claimed.
_UNSEEN_MARGIN, _MOST_UNSEEN = 10, 0.02
# Rounding hides a state that is this rare. Under a geometric tail it lies some thirty times as far out as the mean.
_RARE, _RARE_STATES_LIE_OUT = 1e-14, 30


class BlindSpots:
    """What one expansion round x = 0 cannot see, at the given loads."""

    def __init__(self, model: Model, means: Means, horizon: Horizon, loads: Floats, thetas: Floats) -> None:
        self._model, self._means, self._horizon = model, means, horizon
        self._expansion, self._loads, self._thetas = means.expansion, loads, thetas
        self._tails: dict[tuple[str, int], tuple[Floats, Floats]] = {}
        self._blind = self._other_branch()
        if model.typed_rates:
            self._blind = self._blind | model.far_states.hidden(loads, self._expansion.resolved_terms)

    def _tail(self, k: int, tally: Tally = TOTAL) -> tuple[Floats, Floats]:
        """The chance that a tally is at least k, and its error; for k = 0, the chance that it is 0."""
        if (tally.name, k) not in self._tails:
            series = self._means.mean(tally, lambda n: n >= k if k else n == 0)
            values, truncation, rounding, _ = accelerate(
                series, self._thetas, 0, self._horizon.plateau, self._means.gain
            )
            self._tails[tally.name, k] = values, truncation + rounding
        return self._tails[tally.name, k]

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
        for k in sorted({*_TAILS, int(min(self._model.threshold, terms)) + 1}):
            if k == 1 or k <= self._horizon.reached(TOTAL, terms // 2):
                values, errors = self._tail(k)
                wrong |= (values + errors < -1e-12) | (values - errors > above + 1e-12)
                above = np.fmin(above, values + errors)  # a tail can only fall
        return wrong & beyond

    def unseen(self, part: Part, series: PowerSeries) -> Floats:
        """The error of a part that comes from thresholds which its series has not yet taken in.

        Each mean in the part's formula may be off by the chance of the states that are not taken in, times the size of
        its weight there. The formula is worked out again with each mean moved that far.
        """
        horizon, error = self._horizon, np.where(self._blind, np.inf, 0.0)
        if not part.readings:
            return error
        climbing, beyond_half = self._chance_still_climbing(part), np.zeros(len(error))
        own_passed = horizon.passed(horizon.onset(part, series))
        model_passed = horizon.passed(horizon.model_onset)
        if not (own_passed and model_passed):
            beyond_half = self._chance_unseen(further=own_passed and horizon.model_onset > 2 * horizon.terms)
        error = np.where(climbing + beyond_half < _MOST_UNSEEN, error, np.inf)
        open_ = np.isfinite(error) & (climbing + beyond_half > 0)
        if not open_.any():
            return error
        whole = (climbing[open_] > 0) | (not model_passed or horizon.multiplies_thresholds(part))
        chance = _UNSEEN_MARGIN * (climbing + beyond_half)[open_]
        means = [self._summed(reading, self._thetas[open_]) for reading in part.readings]
        shifts = [chance * np.where(whole, *self._sizes(reading, part.pole)) for reading in part.readings]
        error[open_] = part.error(means, shifts, self._loads[open_])
        return error

    def _summed(self, reading: Reading, thetas: Floats) -> Floats:
        series = self._means.mean(reading.tally, reading.weight)
        return accelerate(series, thetas, 0, self._horizon.plateau, judged=False).values

    def _sizes(self, reading: Reading, pole: int) -> tuple[float, float]:
        """How large a mean's weight may be in the far states, and how far it may still move after half the terms."""
        horizon, tally = self._horizon, reading.tally
        if tally.mean_only:
            with np.errstate(all="ignore"):
                seen = np.nanmax(self._expansion.tallies[tally.name][2, :, 1] / self._expansion.sizes)
            size = float(max(seen, tally.size) or np.inf) * (horizon.terms + 1.0) ** pole
            return size, size
        reach = max(horizon.reached(tally, horizon.terms), horizon.terms)
        since = None if tally.thresholds else horizon.reached(tally, horizon.terms // 2)
        return reading.profile.size(reach), reading.profile.size(reach, since)

    @cached_property
    def _faded(self) -> Flags:
        """Where the later half of the terms adds nothing that a float can hold."""
        half = self._horizon.terms // 2
        return np.asarray(self._thetas**half * self._expansion.sizes[half:].max() < 1e-16)

    def _chance_unseen(self, further: bool) -> Floats:
        """The chance of the states beyond half the terms; or, if `further`, beyond three quarters."""
        terms, tally = self._horizon.terms, self._horizon.order_tally
        if terms < 4 * self._expansion.highest_power:  # a batch jumps over the tail that is known
            return np.full(len(self._thetas), np.inf)
        if self._model.variable.from_overload:
            return np.where(self._faded, 0.0, np.inf)
        far, far_error = self._tail(terms // 4 * 2, tally)
        chance = abs(far) + far_error
        if further:
            near, near_error = self._tail(terms // 4, tally)
            with np.errstate(all="ignore"):
                chance = chance * np.where(near - near_error > chance, chance / (near - near_error), 1)
        # Above 0 even if it underflows, so that a weight of unknown size is never multiplied away.
        return np.maximum(chance, 1e-300 * (self._thetas > 0))

    def _chance_still_climbing(self, part: Part) -> Floats:
        """The chance of the states beyond a threshold, at the loads where the series knows no digit of that chance.

        With rare large batches, the sums of P[L>130] can still be climbing through 1e-7 on their way to 0.04. Alone
        they claim nothing. But added to something large, as in E[min(L,130)], they would look settled.
        """
        thresholds = [each for reading in part.readings for each in reading.thresholds]
        chance = np.zeros(len(self._thetas))
        if self._model.variable.from_overload:
            return chance
        for tally, count in [*thresholds, (TOTAL, self._model.threshold)]:
            if 1 < count <= self._horizon.reached(tally, self._expansion.terms):
                values, errors = self._tail(int(count), tally)
                unknown = ~(errors <= NO_DIGIT * abs(values))
                if unknown.any():
                    chance = np.maximum(chance, np.where(unknown, self._most_beyond(int(count), tally), 0))
        return chance

    def _most_beyond(self, count: int, tally: Tally) -> Floats:
        """A bound on the chance that a tally is at least `count`. Where that has no sum, a nearer tail gives one."""
        values, errors = self._tail(count, tally)
        bound = abs(values) + errors
        if count < 2 or np.isfinite(bound).all():
            return bound
        return np.where(np.isfinite(bound), bound, self._most_beyond(count // 2, tally))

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


@np.errstate(all="ignore")
def hidden_by_rounding(expansion: Expansion, x: Floats, pole: int, values: Floats) -> Floats:
    """The error of a Taylor series at x that comes from states too rare at its centre to leave a trace in it.

    At load 0.3, M/M/100/101 is full with chance 1e-24, so its Taylor series there is that of M/M/100. The chance of a
    state goes about as x to the power of its order, which tells how likely the rare states have become at x.
    """
    at_centre = expansion.tallies[ORDER.name][2, 0]
    rare = at_centre < _RARE
    if not at_centre[rare].any():
        return np.zeros(len(x))
    logs = np.log(at_centre) + np.outer(np.log(x / expansion.mapping.centre), np.arange(len(at_centre)))
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    chance = weights[:, rare].sum(axis=1) / weights.sum(axis=1)
    error = _UNSEEN_MARGIN * chance * np.where(values == 0, 1, abs(values) * _RARE_STATES_LIE_OUT**pole)
    return np.where(chance < 100 * _RARE, 0, np.where(chance < _MOST_UNSEEN, error, np.inf))
