"""The base class of every family. Its parts are in `description.py`, `dynamics.py` and `measuring.py`."""

from collections.abc import Iterator

from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.family.measuring import Measuring
from psa_explorer.solver.theory.laws import Law
from psa_explorer.solver.theory.steady_state import Theory


class Model(Measuring):
    """A queueing system: a rule for its moves, the measures that it determines, and the laws that they obey.

    A family's constructor takes the keys of its model file (see `keys`), checks them, and sets `queues` and `load`.
    """

    def for_solve(self, clock: Clock) -> "Model":
        """The model that one solve works on and keeps. Only one that can change afterwards needs a copy."""
        return self

    def in_load(self) -> "Model":
        """The same model with a series that spans the loads, for its first few terms."""
        return self

    def expanded_in(self, variable: str | None) -> "Model":
        """The same model, expanded in the variable with this key; by default, as its paper does it."""
        if variable not in (None, self.variable.key):
            raise ModelError(
                f"variable: this model has no series in the {variable}. Leave the option out.", "variable"
            )
        return self

    @property
    def has_exact(self) -> bool:
        return False

    def exact(self, load: float) -> Theory | None:
        """If `has_exact`: what theory knows at this load, unless that is too costly to work out."""
        return None

    def laws(self, load: float) -> Iterator[Law]:
        return iter(())

    @property
    def arrivals_per_load(self) -> float | None:
        """The total arrival rate at load 1. None where it depends on the state."""
        return None

    @property
    def baseline_servers(self) -> float:
        """The s of the M/M/s queue with which this model is compared."""
        return 1 if self.variables else self.queues
