"""From what a page wants to show to what it must ask of the solver."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model
from psa_explorer.solver.solved import Solved

FEWEST_TERMS = 3  # a waiting time's series starts later than the queue length's


def request_for(model: Model) -> Request:
    """What the app asks of the solver: the model's own [solver] table, over the load slider's range."""
    return Request.of(model.solver, whole_curve=True)


def rounded(load: float) -> float:
    return float(f"{load:.15g}")  # 0.8, where the rates give 0.8000000000000002


def determines(model: Model, name: str) -> bool:
    try:
        model.measure(name)
    except ModelError:
        return False
    return True


def fit(solved: Solved, view: Mapping[str, Any]) -> dict[str, Any]:
    """The view, with None filled in and every value brought into its range."""
    model, fitted = solved.model, dict(view)
    if "measure" in view:
        fitted["measure"] = model.measure(view["measure"] or model.default_measures()[0]).name
    if "load" in view:
        stable = view["load"] is not None and 0 < view["load"] < model.unstable_from * (1 - 1e-13)
        fitted["load"] = float(view["load"]) if stable else rounded(model.load)
    if view.get("G") is not None:
        fitted["G"] = max(float(view["G"]), 0.0)
    if view.get("order") is not None:
        fitted["order"] = max(int(view["order"]), 0) // 2 * 2
    if view.get("terms") is not None:
        fitted["terms"] = min(max(int(view["terms"]), FEWEST_TERMS), limits().terms)
    return fitted
