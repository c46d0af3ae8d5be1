"""A model as a Markov chain: its moves, its size, and the loads at which it is stable."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.rule import Rule, faulty_rates
from psa_explorer.solver.engine.variable import LOAD, Variable
from psa_explorer.solver.family.description import Description
from psa_explorer.solver.kernels.moves import State
from psa_explorer.solver.measures.tallies import Groups
from psa_explorer.solver.stability.far_states import DRIFT_PRECISION, FarStates
from psa_explorer.solver.stability.move_thresholds import threshold_of_moves


class Dynamics(Description):
    """What the methods ask of a model's chain. A family must give `rule`; the rest has defaults."""

    variable: Variable = LOAD
    # False if the queues stay close to one another however long they are.
    queues_drift: bool = True
    # The chain grows in steps of this many orders.
    period: int = 1
    # True if the user's own rates decide where the system stops being stable.
    typed_rates: bool = False
    # True if the population is fixed, and nobody arrives or leaves.
    closed: bool = False
    # A limit on the total number of customers, beyond the capacity of each queue.
    most_customers: float = math.inf
    _capacities: Floats | None = None
    _groups: Groups | None = None

    def rule(self, load: float) -> Rule:
        """The moves, such that x = 1 is the system at this load. No rate is negative."""
        raise NotImplementedError

    def series_rule(self, scale: float) -> Rule:
        """The moves that the series expands, if they differ from `rule` away from x = 1."""
        return self.rule(scale)

    def _rule(self, moves: Callable[..., None], parameters: Any, **more: Any) -> Rule:
        """`Rule.of`, for moves that name no part of the state but the queue lengths."""
        return Rule.of(moves, State(range(self.queues)), parameters, fault=self._fault, **more)

    def _fault(self, state: tuple[int, ...]) -> Exception:
        return faulty_rates(state)

    @property
    def capacities(self) -> Floats:
        return np.full(self.queues, math.inf) if self._capacities is None else self._capacities

    @property
    def groups(self) -> Groups:
        """The sets of interchangeable queues."""
        return self._groups or tuple((j,) for j in range(self.queues))

    def group_of(self, queue: int) -> tuple[int, ...]:
        return next(group for group in self.groups if queue in group)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.capacities).all())

    @property
    def stability_limit(self) -> float | None:
        """The load at which the system stops being stable.

        Returns
        -------
        float or None
            Infinity if it is stable at every load. None if it takes a solve to tell: see `Solution.stability_limit`.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> psa.Queue(arrival_rate=1, service_rate=2).stability_limit
        1.0
        """
        return math.inf if self.finite else 1.0

    @property
    def stability_note(self) -> str:
        if self.stability_limit is None:
            return "The stability limit follows from the drift far from empty."
        if self.typed_rates and not self.finite:
            return f"The model gives its stability limit as load {self.stability_limit:g}."
        if self.finite:
            return "Finite queues are stable at every load."
        return "The system is stable below load 1."

    @cached_property
    def threshold(self) -> float:
        """The number of customers at which the moves last change their form, such as the number of servers.

        It is found from the moves themselves. A family that can read it off its keys sets it, which saves the search.
        """
        return threshold_of_moves(self.rule(self.load))

    @cached_property
    def plateau(self) -> int:
        """The longest run of terms in which a series may show no sign of a later change in the moves."""
        return 2 * int(self.threshold) if self.threshold < math.inf else 0

    @cached_property
    def far_states(self) -> FarStates:
        return FarStates()

    @property
    def typed_limit(self) -> float | None:
        """The stability limit that the user gave, which may be wrong."""
        return self.stability_limit if self.typed_rates and not self.finite else None

    @property
    def drift_decides(self) -> bool:
        """Whether the drift of the far states settles stability.

        It does on one or two queues. More queues can take turns to grow, although each set of long queues drains.
        """
        far = self.far_states
        no_gap = far.drains_below >= far.unstable_from * (1 - 1e-4)
        return bool(far.shells and no_gap and self.dimensions <= 2)

    @property
    def unstable_from(self) -> float:
        """The load from which the system is known to have no steady state."""
        if self.finite:
            return math.inf
        given, drift = self.stability_limit or math.inf, self.far_states.unstable_from
        too_low = self.typed_limit and given < drift * (1 - DRIFT_PRECISION) and self.drift_decides
        return drift if too_low else min(given, drift)

    def why_unstable(self, load: float) -> str:
        far = self.far_states
        if self.unstable_from == self.stability_limit:
            return self.stability_note
        return f"{far.evidence(load)} {far.metastability(load)}".strip()

    @cached_property
    def dimensions(self) -> int:
        """How many entries of a state are unbounded."""
        return len(self.far_states.unbounded) if self.typed_rates else self.rule(self.load).dimensions

    def fewest_states(self) -> float:
        """A lower bound on the size of a finite chain: its number of vectors of queue lengths. 0 if unknown."""
        if self.typed_rates:
            return 0
        return math.prod(float(math.comb(int(self.capacities[g[0]]) + len(g), len(g))) for g in self.groups)

    @property
    def finite_scale(self) -> float:
        """The load at which x = 1, for a finite model."""
        return 1.0
