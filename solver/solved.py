"""A solved model: stored coefficients, and estimates at any load from those alone."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from psa_explorer.solver import ENGINE_VERSION
from psa_explorer.solver.base import fields, storage
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.results import selection
from psa_explorer.solver.results.chain_solution import Cut
from psa_explorer.solver.results.estimate import Curve, Estimate, statuses
from psa_explorer.solver.results.evaluation import AUTO, Evaluator, Lens, Values
from psa_explorer.solver.summation import epsilon
from psa_explorer.solver.summation.mapping import Mapping

__all__ = ["Lens", "Solved", "Table", "check_stable"]

_NOTES = {
    "digits": "The solve aimed at other loads or measures. Solve again for this one.",
    "terms": "The series has too few terms for this load. Use more terms, or leave their number to the solver.",
    "time": "The time ran out. Allow more seconds, or try a lower load.",
    "memory": "More terms would not fit in memory. Raise PSA_EXPLORER_MAX_MEMORY_MB, or try a lower load.",
    "rounding": "Rounding limits the digits. Leave G to the solver, ask for fewer digits, or try a lower load.",
    "iteration": "The iteration did not converge. Allow more seconds, or try smaller capacities or a lower load.",
    "between": "This load lies between or beyond the loads that were solved. Solve at this load for more digits.",
    "lens": "The chosen G, order or terms give fewer digits than the stored series has. Set them back to auto.",
    "zero": "The value is zero to within rounding, so it has no significant digits.",
}
_FROM_CUT = "The series falls short at this load, so the truncated chain was solved as well."


class _Best(NamedTuple):
    found: Values
    # For each load, the expansion that stands behind it, and whether a cut does too.
    expansion: Ints
    from_cut: Ints


def check_stable(model: Model, limit: float, load: float, key: str = "load") -> None:
    if load >= limit * (1 - 1e-14):
        cure = (
            "Choose a lower load." if key == "load" else "Lower the arrival rates, or speed up the service."
        )
        about = "" if model.limit == limit else "about "
        note = (
            model.limit_note
            if model.limit == limit
            else "That limit is an estimate, taken from the coefficients."
        )
        raise ModelError(
            f"{key}: at load {load:.6g} the system is unstable; it needs a load below {about}{limit:.6g}. "
            + (f"{note} {cure}" if limit != 1 or about else cure),
            key,
        )


@dataclass(frozen=True, eq=False)
class Table:
    """The modified epsilon table of a measure, as in table 1 of Blanc 1990."""

    # Of the measure, or of `series_of` if it has no series of its own; the sums and columns are the measure's.
    coefficients: Floats
    partial_sums: Floats
    # Column 2κ, from its first entry to the last term.
    columns: dict[int, Floats]
    theta: float
    G: float
    # The column that the solver would choose.
    order: int
    series_of: str
    # The series is in the θ of this mapping, and x is 1 at the load `scale`.
    mapping: Mapping
    scale: float
    # The load of the table. For a series in γ it is the nearest load that was solved.
    load: float


@dataclass(frozen=True, eq=False)
class Solved:
    model: Model
    # One for an infinite model, one for each solved load in γ, and for a finite model the series at 0 and then
    # the Taylor series.
    expansions: tuple[Expansion, ...]
    digits: int
    seconds: float
    limit: float
    stop: str
    # Direct solutions at the loads where the series fell short.
    cuts: tuple[Cut, ...] = ()

    @property
    def kind(self) -> Literal["load", "gamma", "finite"]:
        return "finite" if self.model.finite else "gamma" if self.model.variable == "gamma" else "load"

    @property
    def limit_estimated(self) -> bool:
        return self.model.limit is None

    @property
    def terms(self) -> int:
        return max(expansion.terms for expansion in self.expansions)

    @property
    def G(self) -> float:
        return self.expansions[0].mapping.G

    @property
    def states(self) -> int:
        return max(expansion.states for expansion in self.expansions)

    @property
    def nbytes(self) -> int:
        return sum(expansion.nbytes for expansion in self.expansions)

    @property
    def load_range(self) -> tuple[float, float]:
        return curve_range(self.model, self.limit)

    @cached_property
    def evaluators(self) -> list[Evaluator]:
        return [Evaluator(self.model, expansion, self.limit) for expansion in self.expansions]

    def stores(self, name: str) -> bool:
        return all(tally.name in self.expansions[0].tallies for tally in self.model.measure(name).tallies)

    def checked_loads(self, loads: Iterable[float]) -> Floats:
        at_zero = self.model.variable == "load"
        found = np.array(
            [fields.positive("load", load, at_zero) for load in np.ravel(np.array(loads, object))], float
        )
        check_stable(self.model, self.limit, found.max(initial=0))
        return found

    @cached_property
    def _remembered(self) -> dict[tuple[str, bytes], _Best]:
        """A lens is dragged over the same measure and loads, whose best values do not change."""
        return {}

    def _best(self, measure: Measure, loads: Floats) -> _Best:
        key, known = (measure.name, loads.tobytes()), self._remembered
        if (found := known.get(key)) is None:
            found = self._select(measure, loads)
            if len(known) > 400:
                known.clear()
            if len(loads) <= 400:
                known[key] = found
        return found

    def _select(self, measure: Measure, loads: Floats) -> _Best:
        never = np.zeros(len(loads), bool)
        if self.kind == "finite":
            return _Best(*selection.among_expansions(self.evaluators, measure, loads), never)
        chosen = selection.nearest(self.evaluators, loads)[0]
        if self.kind == "gamma":
            # One load is usually a node itself, and needs no other.
            own = [each for each in self.evaluators if len(loads) == 1 and each.expansion.scale == loads[0]]
            cuts = [cut for cut in self.cuts if not own or cut.load == loads[0]]
            nodes = selection.node_parts(own or self.evaluators, cuts, measure)
            found = selection.from_nodes(nodes, measure, loads, self.limit)
            return _Best(found, chosen, np.isin(loads, [cut.load for cut in cuts]))
        found = self.evaluators[0].best(measure, loads)
        if not self.cuts:
            return _Best(found, chosen, never)
        cut = selection.from_nodes(selection.node_parts((), self.cuts, measure), measure, loads, self.limit)
        picked, from_cut = selection.better(np.array(found), np.array(cut))
        return _Best(Values(*picked), chosen, from_cut)

    def best(self, measure: Measure, loads: Floats) -> Values:
        return self._best(measure, loads).found

    def _judged(self, measure: Measure, loads: Floats, lens: Lens) -> tuple[Floats, Floats]:
        """Values and errors through a lens. Its error is its distance from the best value, plus that one's error."""
        best, chosen, _ = self._best(measure, loads)
        values, errors = best.values.copy(), best.errors
        if lens == AUTO:
            return np.where(np.isfinite(errors), np.clip(values, measure.low, measure.high), values), errors
        with np.errstate(all="ignore"):
            for i in np.unique(chosen):
                evaluator, mine = self.evaluators[i], chosen == i
                if self.kind == "gamma":  # the lens moves a value as far as it moves the nearest solved one
                    node = np.array([evaluator.expansion.scale])
                    values[mine] += (
                        evaluator.seen(measure, node, lens) - self._best(measure, node).found.values
                    )
                else:
                    values[mine] = evaluator.seen(measure, loads[mine], lens)
            return values, errors + abs(values - best.values)

    def curve(self, name: str, loads: Iterable[float], lens: Lens = AUTO) -> Curve:
        measure, checked = self.model.measure(name), self.checked_loads(loads)
        values, errors = self._judged(measure, checked, lens)
        found = statuses(values, errors, self.digits)
        return Curve(
            measure.name, checked, values, np.where(np.array(found) == "unreliable", np.nan, errors), found
        )

    def estimate(self, name: str, load: float, lens: Lens = AUTO) -> Estimate:
        measure, loads = self.model.measure(name), self.checked_loads([load])
        (values, errors), (best, chosen, from_cut) = (
            self._judged(measure, loads, lens),
            self._best(measure, loads),
        )
        status, expansion = statuses(values, errors, self.digits)[0], self.expansions[chosen[0]]
        if status == "converged":
            return Estimate(float(values[0]), float(errors[0]), status, _FROM_CUT if from_cut[0] else "")
        if not errors[0] <= 2 * best.errors[0] and np.isfinite(best.errors[0]) and lens != AUTO:
            reason = "lens"
        elif not all(each.converged for each in ([expansion] if self.kind == "gamma" else self.expansions)):
            reason = "iteration"
        elif self.kind == "gamma" and not math.isclose(load, expansion.scale, rel_tol=1e-14):
            reason = "between"
        elif abs(values[0]) <= errors[0] < 1e-12:
            reason = "zero"
        else:
            reason = "rounding" if best.rounding[0] > best.truncation[0] else self.stop
        return Estimate(
            float(values[0]), None if status == "unreliable" else float(errors[0]), status, _NOTES[reason]
        )

    def evaluator_at(self, name: str, load: float) -> Evaluator:
        """The expansion that answers for a measure at a load."""
        loads = self.checked_loads([load])
        if self.kind == "finite":
            return self.evaluators[self._best(self.model.measure(name), loads).expansion[0]]
        return self.evaluators[selection.nearest(self.evaluators, loads)[0, 0]]

    def table(self, name: str, load: float, lens: Lens = AUTO) -> Table:
        measure, evaluator = self.model.measure(name), self.evaluator_at(name, load)
        loads = np.array([evaluator.expansion.scale if self.kind == "gamma" else load], float)
        theta, mapping = float(evaluator.thetas(loads, lens)[0]), evaluator.mapping(lens)
        parts, poles = evaluator.parts(measure, lens), evaluator.poles(measure, lens)
        terms = min(map(len, parts)) - 1
        if terms < 0:
            raise ModelError(f"terms: there are too few for {measure.name}. Use more terms.", "terms")
        parts = [series.truncated(terms) for series in parts]
        order = min(terms, max(epsilon.HIGHEST_ORDER, lens.order or 0))
        with np.errstate(all="ignore"):
            sums = measure.combine(*(epsilon.partial_sums(series, theta) for series in parts))
            even = measure.combine(
                *(epsilon.table(s, theta, pole, order) for s, pole in zip(parts, poles, strict=True))
            )
        return Table(
            parts[0].coefficients, sums, {2 * k: column[2 * k :] for k, column in enumerate(even)}, theta, mapping.G,
            int(epsilon.settle(parts[0], np.array([theta]), poles[0], self.model.gap).orders[0]), measure.series_of,
            mapping, evaluator.expansion.scale, float(loads[0]),
        )  # fmt: skip

    def to_bytes(self) -> bytes:
        def members(record: Any) -> dict[str, Any]:
            return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}

        expansions = [members(each) | {"mapping": members(each.mapping)} for each in self.expansions]
        plain = {
            "model": self.model.to_dict(),
            "expansions": expansions,
            "cuts": [members(c) for c in self.cuts],
        }
        return storage.to_bytes([ENGINE_VERSION, members(self) | plain])

    @staticmethod
    def from_bytes(data: bytes) -> "Solved":
        try:
            engine, stored = storage.from_bytes(data)
            if engine != ENGINE_VERSION:
                raise ValueError("another version of the engine wrote them")
            expansions = tuple(
                Expansion(**e | {"mapping": Mapping(**e["mapping"])}) for e in stored["expansions"]
            )
            cuts = tuple(Cut(**cut) for cut in stored["cuts"])
            return Solved(
                **stored | {"model": model_from_dict(stored["model"]), "expansions": expansions, "cuts": cuts}
            )
        except Exception as error:  # a damaged zip can fail in a great many ways
            raise ValueError(f"The stored coefficients cannot be read: {error}") from error


def curve_range(model: Model, limit: float) -> tuple[float, float]:
    """The loads that the whole curve covers."""
    own = model.load
    if model.finite:
        return min(0.1, own), max(5.0, own)
    if math.isinf(limit):
        return 0.02 * own, 2 * own
    top = 0.95 if model.variable == "gamma" else 0.99
    return min(0.02 * limit, own), max(top * limit, own if own < limit else 0)
