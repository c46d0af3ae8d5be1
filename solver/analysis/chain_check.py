"""The truncated chain, solved directly as a check on the series."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from psa_explorer.solver.base.clock import Clock, Progress
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.measures.formula import Distribution
from psa_explorer.solver.methods.stability import check_stable
from psa_explorer.solver.methods.truncated_chain import truncated
from psa_explorer.solver.models import Model


@dataclass(frozen=True)
class ChainCheck:
    values: dict[str, float]
    # An estimate of the probability beyond the cut. 0 for a finite chain that was solved whole.
    lost_mass: float
    states: int
    converged: bool

    def gives(self, measure: str) -> bool:
        """Whether it has a value. The steady state alone gives none for a time that takes a tagged customer."""
        return self.converged and self.states > 0 and math.isfinite(self.values.get(measure, math.nan))


def solve_chain(
    model: Model,
    load: float,
    measures: Iterable[str],
    max_states: int = 200_000,
    progress: Progress | None = None,
    max_seconds: float = 120.0,
) -> ChainCheck:
    """Cut the chain at the order where next to nothing is lost, or at about `max_states`."""
    load, wanted = checked_load(load), [model.measure(name) for name in measures]
    check_stable(model, load)
    clock = Clock(min(max_seconds, limits().seconds), progress)
    _, found = truncated(model, load, wanted, 1e-14, max_states, clock)
    if found is None:  # it cannot even reach the lengths at which the queues stop growing
        return ChainCheck({measure.name: math.nan for measure in wanted}, 1.0, 0, True)
    context = Distribution(found.tallied({tally for measure in wanted for tally in measure.tallies}), load)
    values = {
        measure.name: math.nan if measure.tagged_customers else measure.value_in(context)
        for measure in wanted
    }
    return ChainCheck(values, found.lost, len(found.counts), found.rounding < 1e-9)
