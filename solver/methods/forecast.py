"""What more terms will cost in memory and in time, known before either is taken."""

from collections.abc import Callable

from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.errors import ModelError, NoSeries
from psa_explorer.solver.base.limits import limits, size_in_words
from psa_explorer.solver.engine.chain import GrowingChain, SearchedChain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.precision import DOUBLE, EXTENDED
from psa_explorer.solver.family.model import Model

FEWEST_USEFUL = 12
# Double-double takes twice the memory and some three times the time. It pays where the series gets long.
_LONG, _MOST_EXTENDED_STATES, _ALWAYS_EXTENDED_STATES = 70, 1e6, 2e4


def largest(allowed: Callable[[int], bool], low: int, high: int) -> int:
    """The largest number up to `high` that is allowed, or `low`."""
    if allowed(high):
        return high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if allowed(middle) else (low, middle)
    return low


class Forecast:
    def __init__(
        self, chain: GrowingChain, columns: Columns, terms: int | None, fewest: int, model: Model, tick: Tick
    ) -> None:
        """Refuses a model if the terms asked for, or else the `fewest`, will not fit."""
        self.chain, self._columns, self._asked = chain, columns, terms
        self._memory, self.precision = limits().memory, DOUBLE
        self._step_seconds, self._state_seconds = 4e-8, 0.0
        needed = terms or fewest
        if isinstance(chain, SearchedChain):
            self._survey(chain, needed, min(terms or 10**6, max(20, 3 * model.period)), tick)
        if not self.fits(needed):
            raise self.refusal(needed)
        planned = terms or _LONG
        most = _MOST_EXTENDED_STATES if planned > 40 else _ALWAYS_EXTENDED_STATES
        # A user's own rates may hold a bottleneck, across which double precision leaks too much.
        if chain.states(min(planned, _LONG)) <= most or model.typed_rates:
            self.precision = EXTENDED
            if not self.fits(needed if model.typed_rates else planned):
                self.precision = DOUBLE

    def _survey(self, chain: SearchedChain, needed: int, order: int, tick: Tick) -> None:
        """Search a little, to see how the chain grows."""
        search = chain.search
        search.extend(order, tick, 6000)
        search.extend(min(order, 2), tick, 300_000)
        if search.complete and search.level < 1:
            raise NoSeries(
                "No move depends on the load, so there is no series in it. Let the arrivals do so.", "terms"
            )
        if search.level < 1:
            raise NoSeries(
                "Too many states are reached at load 0 for even one term of the series. Let every arrival depend on "
                "the load (in rules: load = true), or use fewer queues or phases.",
                "terms",
            )
        if self.bytes(needed) > self._memory / 4:  # a close call deserves a better forecast
            search.extend(needed, tick, 100_000)

    def bytes(self, terms: int) -> float:
        chain, columns = self.chain, self._columns
        per_state = chain.bytes_per_state(self.precision.itemsize) + 2 * columns.bytes_per_cell / chain.phases
        states = chain.states(terms)
        return states * per_state + 80 * len(columns.names) * terms * max(min(terms, states), columns.bins)

    def fits(self, terms: int) -> bool:
        return self.bytes(terms) <= self._memory

    def refusal(self, terms: int) -> ModelError:
        fitting = largest(self.fits, 0, terms)
        few = "That is too few to be of use. Use fewer queues or phases"
        return ModelError(
            f"terms: {terms} terms of this model need about {size_in_words(self.bytes(terms))} of memory, and the "
            f"limit is {size_in_words(self._memory)}. About {fitting} terms would fit. "
            f"{'Ask for that many' if self._asked and fitting else few}, or raise PSA_EXPLORER_MAX_MEMORY_MB.",
            "terms",
        )

    def steps(self, first: int, last: int) -> float:
        """States summed over the terms after `first`, by Simpson's rule."""
        states = self.chain.states
        return (last - first) * (states(first) + 4 * states((first + last + 1) // 2) + states(last)) / 6

    def seconds(self, first: int, last: int) -> float:
        return self._step_seconds * self.steps(first, last) + self._state_seconds * self.chain.states(last)

    def most_terms(self, first: int, last: int, seconds: float) -> int:
        return largest(lambda terms: self.seconds(first, terms) <= seconds, first, last)

    def learn(self, first: int, last: int, searching: float, recurring: float) -> None:
        """Take the pace from a stage, if it was long enough to time."""
        if (steps := self.steps(first, last)) > 3e5:
            self._step_seconds = recurring / steps
            self._state_seconds = max(self._state_seconds / 2, searching / self.chain.states(last))
