"""A solved model: stored coefficients, and estimates at any load from those alone."""

import io
import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from solver import ENGINE_VERSION, epsilon, fields
from solver.errors import ModelError
from solver.estimate import Curve, Estimate, statuses
from solver.evaluation import AUTO, Evaluator, Lens, Values, propagate
from solver.expansion import Expansion, Mapping
from solver.formula import Measure
from solver.interpolation import interpolate
from solver.models import Model, model_from_dict
from solver.rule import Floats, Ints

__all__ = ["Lens", "Solved", "Table", "check_stable"]

_NOTES = {
    "digits": "The solve aimed at other loads or measures. Solve again for this one.",
    "terms": "The series has too few terms for this load. Use more terms, or leave their number to the solver.",
    "time": "The time ran out. Allow more seconds, or try a lower load.",
    "memory": "More terms would not fit in memory. Raise PSA_EXPLORER_MAX_MEMORY_MB, or try a lower load.",
    "rounding": "Rounding limits the digits. Leave G to the solver, ask for fewer digits, or try a lower load.",
    "iteration": "The iteration did not converge. Allow more seconds, or use the default iteration.",
    "between": "This load lies between or beyond the loads that were solved. Solve at this load for more digits.",
    "lens": "The chosen G, order or terms give fewer digits than the stored series has. Set them back to auto.",
    "zero": "The value is zero to within rounding, so it has no significant digits.",
}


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

    def _nearest(self, loads: Floats) -> Ints:
        """For each load, the expansions by their distance."""
        if self.kind == "gamma":
            return np.argsort([abs(loads - each.scale) for each in self.expansions], axis=0)
        away = [
            abs(each.thetas(loads)) if each.expansion.mapping.centre else loads + 1e9
            for each in self.evaluators
        ]
        return np.argsort(away, axis=0)

    def _best(self, measure: Measure, loads: Floats) -> tuple[Values, Ints]:
        """The best values, and which expansion stands behind each."""
        if self.kind == "load":
            return self.evaluators[0].best(measure, loads), np.zeros(len(loads), int)
        nearest = self._nearest(loads)
        if self.kind == "gamma":
            return self._interpolated(measure, loads, nearest[0]), nearest[0]
        found = np.full((4, len(self.expansions), len(loads)), np.inf)
        for i, evaluator in enumerate(self.evaluators):
            near = (nearest[:3] == i).any(axis=0) | (not evaluator.expansion.mapping.centre)
            if near.any():
                found[:, i, near] = evaluator.best(measure, loads[near])
        with np.errstate(all="ignore"):
            errors = np.where(
                np.isfinite(found[0]), np.nan_to_num(found[1] + found[2], nan=np.inf, posinf=np.inf), np.inf
            )
            chosen = np.where(np.isfinite(errors.min(axis=0)), errors.argmin(axis=0), nearest[0])
            values, truncation, rounding, orders = found[:, chosen, np.arange(len(loads))]
            # Where the nearest expansion contradicts the chosen one, both claims cannot hold.
            other, room = (
                found[0][nearest[0], np.arange(len(loads))],
                errors[nearest[0], np.arange(len(loads))],
            )
            apart = abs(other - values)
            truncation = np.where(apart > room + truncation + rounding, apart + room, truncation)
        return Values(values, truncation, rounding, orders), chosen

    def _interpolated(self, measure: Measure, loads: Floats, nearest: Ints) -> Values:
        nodes = np.array([each.scale for each in self.expansions])
        found = np.zeros((4, len(loads)))
        on_node = np.isclose(loads, nodes[nearest], rtol=1e-14, atol=0)
        for i in np.unique(nearest[on_node]):
            found[:, on_node & (nearest == i)] = self.evaluators[i].best(measure, nodes[i : i + 1])
        if not on_node.all():
            between, values, errors = loads[~on_node], [], []
            at_nodes = np.array(
                [each.settled(measure, nodes[i : i + 1]) for i, each in enumerate(self.evaluators)]
            )
            for part, (value, truncation, rounding, _) in zip(
                measure.parts, at_nodes[..., 0].transpose(1, 2, 0), strict=True
            ):
                flat = (1 - nodes) ** part.pole  # without its pole at load 1 the part is smooth
                line, band = interpolate(nodes, value * flat, (truncation + rounding) * flat, between)
                values.append(line / (1 - between) ** part.pole)
                errors.append(band / (1 - between) ** part.pole)
            with np.errstate(all="ignore"):
                found[:2, ~on_node] = measure.combine(*values), propagate(measure, values, errors)
        return Values(*found)

    def _judged(self, measure: Measure, loads: Floats, lens: Lens) -> tuple[Floats, Floats, Values, Ints]:
        """Values and errors through a lens. Its error is its distance from the best value, plus that one's error."""
        best, chosen = self._best(measure, loads)
        values, errors = best.values.copy(), best.errors
        with np.errstate(all="ignore"):
            errors[~((measure.low - errors <= values) & (values <= measure.high + errors))] = np.inf
            if lens == AUTO:
                return (
                    np.where(np.isfinite(errors), np.clip(values, measure.low, measure.high), values),
                    errors,
                    best,
                    chosen,
                )
            for i in np.unique(chosen):
                evaluator, mine = self.evaluators[i], chosen == i
                if self.kind == "gamma":  # the lens moves a value as far as it moves the nearest solved one
                    node = np.array([evaluator.expansion.scale])
                    values[mine] += evaluator.seen(measure, node, lens) - evaluator.best(measure, node).values
                else:
                    values[mine] = evaluator.seen(measure, loads[mine], lens)
            return values, errors + abs(values - best.values), best, chosen

    def curve(self, name: str, loads: Iterable[float], lens: Lens = AUTO) -> Curve:
        measure, checked = self.model.measure(name), self.checked_loads(loads)
        values, errors, _, _ = self._judged(measure, checked, lens)
        found = statuses(values, errors, self.digits)
        return Curve(
            measure.name, checked, values, np.where(np.array(found) == "unreliable", np.nan, errors), found
        )

    def estimate(self, name: str, load: float, lens: Lens = AUTO) -> Estimate:
        values, errors, best, chosen = self._judged(
            self.model.measure(name), self.checked_loads([load]), lens
        )
        status, expansion = statuses(values, errors, self.digits)[0], self.expansions[chosen[0]]
        if status == "converged":
            return Estimate(float(values[0]), float(errors[0]), status)
        if not errors[0] <= 2 * best.errors[0] and np.isfinite(best.errors[0]) and lens != AUTO:
            reason = "lens"
        elif not expansion.converged:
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
            return self.evaluators[self._best(self.model.measure(name), loads)[1][0]]
        return self.evaluators[self._nearest(loads)[0, 0]]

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
        """A zip of arrays and JSON. Its checksums reveal damage, and reading it runs no code."""
        arrays: dict[str, Any] = {}
        facts = {key: getattr(self, key) for key in ("digits", "seconds", "limit", "stop")}
        listed = []
        for i, each in enumerate(self.expansions):
            arrays |= {f"{i}-{k}": tally for k, tally in enumerate(each.tallies.values())}
            plain = {
                "mapping": asdict(each.mapping),
                "tallies": list(each.tallies),
                "residue": each.residue.tolist(),
            }
            listed.append(vars(each) | plain)
        header = {
            "engine": ENGINE_VERSION,
            "model": self.model.to_dict(),
            "expansions": listed,
            "facts": facts,
        }
        buffer = io.BytesIO()
        np.savez(buffer, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
        return buffer.getvalue()

    @staticmethod
    def from_bytes(data: bytes) -> "Solved":
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                if header["engine"] != ENGINE_VERSION:
                    raise ValueError("another version of the engine wrote them")
                expansions = []
                for i, each in enumerate(header["expansions"]):
                    tallies = {name: arrays[f"{i}-{k}"] for k, name in enumerate(each["tallies"])}
                    rich = {
                        "mapping": Mapping(**each["mapping"]),
                        "residue": np.array(each["residue"]),
                        "tallies": tallies,
                    }
                    expansions.append(Expansion(**each | rich))
            return Solved(model_from_dict(header["model"]), tuple(expansions), **header["facts"])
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
