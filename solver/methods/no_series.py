"""What takes the place of the series where a chain has none, so that the other methods can answer."""

from dataclasses import dataclass
from typing import Self

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.method import Methods, SeriesMethod
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.results.values import Values, unknown


@dataclass(frozen=True, eq=False)
class Unexpanded(SeriesMethod):
    reason: str = ""

    free_G = False
    curve_caption = "Interpolated between solved loads; the band includes that error."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not request.series_only

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None = None, reason: str = "") -> Self:
        return cls(problem.model, problem.stability_limit, [problem.blank_expansion()], "terms", reason)

    @classmethod
    def printed_scale(cls, problem: Problem) -> float:
        return 1.0

    def values(self, measure: Measure, loads: Floats) -> Values:
        return unknown(loads)

    def blind_at(self, load: float) -> str:
        return f"{self.reason} No other method reached this load: allow more seconds, or try a lower one."

    def caption(self, table: Table) -> str:
        return self.reason
