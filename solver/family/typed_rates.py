"""What the families whose rates the user writes have in common."""

import math

from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.family.model import Model

LARGEST_RATE = 1e100
# How many states of a new model are searched for faults, and to see whether its rates make it finite.
TRIAL_STATES = 30_000


class TypedRates(Model):
    """The load is a factor on some of the rates. Only the user or a solve can say where stability ends."""

    load_key = "load"
    typed_rates = True
    _finite: bool
    _limit: float | None

    def _read_limit(self, limit: float | None) -> None:
        self._limit = None if limit is None else checked_load(limit, "stability_limit")

    def _set_threshold(self, last_change: float, dimensions: int) -> None:
        """`last_change` is the greatest length at which some rate changes its form."""
        self.threshold = dimensions * (last_change + 2)
        self.plateau = 2 * max(int(last_change) - 2, 0) if last_change < math.inf else 0

    @property
    def finite(self) -> bool:
        return self._finite

    @property
    def stability_limit(self) -> float | None:
        return math.inf if self.finite else self._limit
