"""The series in γ, for networks with loops, batches or phased arrivals (van den Hout & Blanc).

Each expansion holds at one load. Between those loads the values are interpolated.
"""

from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.goals import Stop
from psa_explorer.solver.methods.method import CURVE_NODES, CURVE_SECONDS, Method, Methods, SeriesMethod
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.results.evaluation import Evaluator, Summation
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.results.values import Nodes, Values, better, from_nodes
from psa_explorer.solver.summation.interpolation import nodes_between


class GammaSeries(SeriesMethod):
    curve_caption = "Interpolated between solved loads; the band includes that error."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not model.variable.spans_loads

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None = None) -> Self:
        """Higher loads take longer, so they come last and inherit the spare time."""
        clock, (loads, nodes) = problem.clock, cls._loads_and_nodes(problem)
        found: list[Expansion] = []
        stops: list[Stop] = []

        def show_first(so_far: Expansion) -> None:
            cls._show(problem, [so_far])

        last = problem.series_deadline
        for batch, end in ((loads, last / 2 if nodes else last), (nodes, last)):
            if "forecast" in stops:  # another method needs the time
                end = min(end, clock.elapsed + CURVE_SECONDS)
            for i, load in enumerate(batch):
                if batch is nodes and clock.elapsed > end:
                    clock.cut_short = True
                    break
                deadline = clock.elapsed + (end - clock.elapsed) / (len(batch) - i)
                clock.fraction = len(found) / (len(loads) + len(nodes))
                builder = problem.builder(load, on_stage=show_first if problem.show and not found else None)
                expansion, stop = builder.run([problem.goal(np.array([load]), deadline)])
                found.append(expansion)
                stops.append(stop)
                cls._show(problem, found)
        stop = next((stop for stop in stops if stop != "digits"), "digits")
        return cls(problem.model, problem.stability_limit, found, stop)

    @classmethod
    def _loads_and_nodes(cls, problem: Problem) -> tuple[list[float], list[float]]:
        """The loads asked for that get a series of their own, and the further ones to interpolate between."""
        loads, whole = problem.loads.tolist(), problem.request.whole_curve
        many = len(loads) > 2 * CURVE_NODES
        if not (whole or many):
            return loads, []
        low, high = (
            cls.curve_range(problem.model, problem.stability_limit) if whole else (loads[0], loads[-1])
        )
        nodes = nodes_between(min(low, loads[0]), max(high, loads[-1]), CURVE_NODES, loads[-1]).tolist()
        loads = loads[-1:] if many else loads
        return loads, [node for node in nodes if min(abs(node - load) for load in loads) > 1e-4]

    @classmethod
    def printed_scale(cls, problem: Problem) -> float:
        return float(problem.loads[0])

    @classmethod
    def curve_range(cls, model: Model, stability_limit: float) -> tuple[float, float]:
        return cls._range_below(model.load, stability_limit, 0.95)

    @property
    def _solved_loads(self) -> Floats:
        return np.array([expansion.scale for expansion in self.expansions])

    def _nearest(self, loads: Floats) -> Ints:
        return np.asarray(abs(loads[:, None] - self._solved_loads).argmin(axis=1))

    def _needed(self, loads: Floats) -> list[Evaluator]:
        """One load is usually a node itself, and needs no other."""
        own = [each for each in self.evaluators if len(loads) == 1 and each.expansion.scale == loads[0]]
        return own or self.evaluators

    def _nodes(self, measure: Measure, evaluators: list[Evaluator]) -> Nodes:
        return {
            each.expansion.scale: np.array(each.accelerated(measure, np.array([each.expansion.scale])))[
                :, :3, 0
            ]
            for each in evaluators
        }

    def values(self, measure: Measure, loads: Floats) -> Values:
        return from_nodes(self._nodes(measure, self._needed(loads)), measure, loads, self.stability_limit)

    def beside(self, ours: Methods, other: Method, measure: Measure, loads: Floats) -> tuple[Values, Flags]:
        """Interpolate between the better of the two methods' nodes."""
        if not (theirs := other.nodes(measure)):
            return super().beside(ours, other, measure, loads)
        nodes = self._nodes(measure, self._needed(loads))
        for load, parts in theirs.items():
            nodes[load] = better(nodes[load].T, parts.T)[0].T if load in nodes else parts
        nearest = [min(nodes, key=lambda node: abs(node - load)) for load in loads]
        return from_nodes(nodes, measure, loads, self.stability_limit), np.isin(nearest, list(theirs))

    def chosen(self, measure: Measure, loads: Floats) -> Ints:
        return self._nearest(loads)

    def summed_at(self, load: float) -> float:
        return float(self._solved_loads[self._nearest(np.array([load]))[0]])

    def loads_left_open(self, asked: Floats) -> Floats:
        return self._solved_loads

    def seen(self, measure: Measure, loads: Floats, summation: Summation, best: Methods) -> Floats:
        """The summation settings move a value as far as they move the nearest solved one."""
        values, nearest = best.best(measure, loads).found.values.copy(), self._nearest(loads)
        for i in np.unique(nearest):
            node = self._solved_loads[i : i + 1]
            values[nearest == i] += (
                self.evaluators[i].seen(measure, node, summation) - best.best(measure, node).found.values
            )
        return values

    def caption(self, table: Table) -> str:
        return f"The series in γ (not the load) for the nearest solved load, {table.load:.4g}."
