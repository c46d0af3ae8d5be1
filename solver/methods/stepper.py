"""A series round x = 0 that can be taken further, term by term. It has no clock, and does not decide when to stop."""

import math
from collections.abc import Collection
from dataclasses import replace

from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.chain import GrowingChain, SearchedChain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.lattice import LatticeChain, suits_lattice
from psa_explorer.solver.engine.recurrence import Recurrence
from psa_explorer.solver.engine.reuse import search_for
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.tallies import ORDER, Tally
from psa_explorer.solver.methods.memory import MemoryForecast, largest
from psa_explorer.solver.summation.mapping import Mapping


class Stepper:
    """Call `start`, then `find_states` and `add_terms` as often as needed, and read the `expansion` at any time.

    The first eight terms of M/M/1. In the plain series, with G = 0, P[L=0] is 1 − ρ:

    >>> from psa_explorer import Queue
    >>> model = Queue(arrival_rate=0.5, service_rate=1)
    >>> stepper = Stepper(model, model.series_rule(1.0), scale=1.0, tallies=[])
    >>> stepper.start(G=0)
    >>> stepper.add_terms(stepper.find_states(8))
    >>> stepper.expansion().tallies["L"][0, :, 0].tolist()
    [1.0, -1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]

    Each `tick` is called between short pieces of work, and may raise an exception to stop them.
    """

    def __init__(
        self, model: Model, rule: Rule, scale: float, tallies: Collection[Tally], search: Search | None = None
    ) -> None:
        """`scale` is the load at which x = 1. A `search` holds states of this rule that were found before."""
        self._finite, self._scale = model.finite, scale
        lattice = suits_lattice(rule) and not any(tally.whole_state for tally in tallies)
        self._columns = Columns(model.groups, tallies if lattice else [*tallies, ORDER])
        self.chain: GrowingChain = (
            LatticeChain(rule) if lattice else SearchedChain(search or search_for(rule))
        )
        self.memory = MemoryForecast(self.chain, self._columns)

    def start(self, G: float) -> None:
        """Begin at the first term, with this G. The states that were found so far are kept."""
        mapping = Mapping.finite(G) if self._finite else Mapping.infinite(G)
        self.recurrence = Recurrence(self.chain, mapping, self._columns, self.memory.precision)

    def find_states(self, terms: int, tick: Tick = lambda: None) -> int:
        """Find the states that so many terms need. Returns the terms that they allow: fewer if the search stopped."""
        return self.chain.extend(terms, self.recurrence.precision, tick)

    def add_terms(self, terms: int, tick: Tick = lambda: None) -> None:
        """Go on until there are so many terms, or the coefficients overflow."""
        self.recurrence.extend(terms, tick)

    @property
    def terms(self) -> int:
        return self.recurrence.terms

    def expansion(self) -> Expansion:
        chain = self.chain
        expansion = self.recurrence.expansion(self._scale, round(chain.states(self.terms)))
        last = chain.search.level if isinstance(chain, SearchedChain) and chain.search.complete else math.inf
        return replace(expansion, last_order=last, highest_power=chain.vectors - 1)

    def terms_within(self, states: float, fewest: int, most: int) -> int:
        """The most terms that need no more than so many states, kept between `fewest` and `most`."""
        return largest(lambda terms: self.chain.states(terms) <= states, fewest, min(most, limits().terms))
