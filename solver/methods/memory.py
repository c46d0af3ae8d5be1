"""How much memory a series will take, known before it is taken, and so which precision it can afford."""

from collections.abc import Callable

from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.errors import ModelError, NoSeries
from psa_explorer.solver.base.limits import limits, size_in_words
from psa_explorer.solver.engine.chain import GrowingChain, SearchedChain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.precision import DOUBLE, EXTENDED
from psa_explorer.solver.family.model import Model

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


class MemoryForecast:
    def __init__(self, chain: GrowingChain, columns: Columns) -> None:
        self._chain, self._columns = chain, columns
        self._limit, self.precision = limits().memory, DOUBLE

    def plan(self, model: Model, asked: int | None, fewest: int, tick: Tick) -> None:
        """Choose the precision. Refuses the model if the terms `asked` for, or else the `fewest`, will not fit."""
        chain, needed = self._chain, asked or fewest
        if isinstance(chain, SearchedChain):
            self._survey(chain, needed, min(asked or 10**6, max(20, 3 * model.period)), tick)
        if not self.fits(needed):
            raise self.refusal(needed, asked=bool(asked))
        planned = asked or _LONG
        most = _MOST_EXTENDED_STATES if planned > 40 else _ALWAYS_EXTENDED_STATES
        # A user's own rates may hold a bottleneck, across which double precision loses too many digits.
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
        if self.bytes(needed) > self._limit / 4:  # a close call deserves a better forecast
            search.extend(needed, tick, 100_000)

    def bytes(self, terms: int) -> float:
        chain, columns = self._chain, self._columns
        per_state = chain.bytes_per_state(self.precision.itemsize) + 2 * columns.bytes_per_cell / chain.phases
        states = chain.states(terms)
        return states * per_state + 80 * len(columns.names) * terms * max(min(terms, states), columns.bins)

    def fits(self, terms: int) -> bool:
        return self.bytes(terms) <= self._limit

    def refusal(self, terms: int, asked: bool = True) -> ModelError:
        fitting = largest(self.fits, 0, terms)
        few = "That is too few to be of use. Use fewer queues or phases"
        return ModelError(
            f"terms: {terms} terms of this model need about {size_in_words(self.bytes(terms))} of memory, and the "
            f"limit is {size_in_words(self._limit)}. About {fitting} terms would fit. "
            f"{'Ask for that many' if asked and fitting else few}, or raise PSA_EXPLORER_MAX_MEMORY_MB.",
            "terms",
        )
