"""What can be said of several estimates together."""

from __future__ import annotations

from collections.abc import Sequence

from psa_explorer.solver.base.errors import ModelError, NotStored
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.solved import Solved


def percent_above(here: Estimate, own: Estimate) -> float | None:
    """The difference in percent, with no more digits than the errors allow.

    It is 0 if the errors hide the difference, and None if they hide `own` itself.
    """
    if here.error is None or own.error is None or abs(own.value) <= 10 * own.error:
        return None
    gap, doubt = here.value - own.value, here.error + own.error + 1e-13 * abs(own.value)
    places = 2 if abs(gap) > 200 * doubt else 1 if abs(gap) > 20 * doubt else 0
    return 0.0 if abs(gap) <= 2 * doubt else float(f"{100 * gap / abs(own.value):.{places}e}")


def waiting_cost(solved: Solved, costs: Sequence[float], load: float) -> Estimate | None:
    """Σ c E[W], if every wait in it is known."""
    try:
        waits = [(cost, solved.estimate(f"E[W{j}]", load)) for j, cost in enumerate(costs, 1) if cost]
    except (ModelError, NotStored):
        return None
    if any(wait.error is None for _, wait in waits):
        return None
    return Estimate(
        sum(c * w.value for c, w in waits), sum(c * (w.error or 0) for c, w in waits), "approximate"
    )
