"""How far a solved model is from obeying its family's laws."""

from dataclasses import dataclass

from psa_explorer.solver.models import Model
from psa_explorer.solver.solved import Solved


@dataclass(frozen=True)
class Residual:
    """`holds` says that the sides differ by no more than `error`. Both are None if a side is unreliable."""

    name: str
    source: str
    left: float
    right: float
    error: float | None
    holds: bool | None


def needed_measures(model: Model) -> list[str]:
    """The measures that a solve must store so that `residuals` can check every law."""
    sides = [side for law in model.laws(model.load) for side in (law.left, law.right)]
    return list(dict.fromkeys(name for side in sides for name in side if name))


def residuals(solved: Solved, load: float) -> list[Residual]:
    """Every law that applies to the model, and whose measures were stored."""
    found = []
    for law in solved.model.laws(load):
        names = (law.left.keys() | law.right.keys()) - {""}
        if not all(solved.stores(name) for name in names):
            continue
        estimates = {name: solved.estimate(name, load) for name in names}
        values = {name: estimate.value for name, estimate in estimates.items()} | {"": 1.0}
        left, right = (
            float(sum(w * values[name] for name, w in side.items())) for side in (law.left, law.right)
        )
        if any(estimate.error is None for estimate in estimates.values()):
            found.append(Residual(law.name, law.source, left, right, None, None))
            continue
        errors = {name: estimate.error or 0.0 for name, estimate in estimates.items()} | {"": 0.0}
        terms = [*law.left.items(), *law.right.items()]
        error = float(sum(abs(w) * (errors[name] + 1e-14 * abs(values[name])) for name, w in terms))
        found.append(Residual(law.name, law.source, left, right, error, abs(left - right) <= error))
    return found
