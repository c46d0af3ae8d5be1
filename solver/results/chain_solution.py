"""The stand-in for a series that fails at a load: the chain, cut off and solved directly."""

from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.measures.formula import Distribution, Measure


@dataclass(frozen=True, eq=False)
class Cut:
    load: float
    # The order of the nearer cut.
    order: int
    rounding: float
    # The tallies from a far cut and from a nearer one, whose difference bounds the error of the first.
    fine: dict[str, Floats]
    rough: dict[str, Floats]

    def parts(self, measure: Measure) -> Floats:
        """For each part: its value, its truncation error and its rounding error."""
        with np.errstate(all="ignore"):
            fine, rough = (
                np.array([part.formula(Distribution(tallies, self.load)) for part in measure.parts], float)
                for tallies in (self.fine, self.rough)
            )
        truncation = 4 * abs(fine - rough) + (np.inf if measure.onset > self.order else 0)
        return np.column_stack(
            [fine, truncation, (10 * self.rounding + 1e-12) * abs(fine) + 1e-15 * (measure.high == 1)]
        )
