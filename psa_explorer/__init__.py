"""Queueing systems with several queues, solved by the power-series algorithm."""

from psa_explorer import _safe_path  # noqa: F401 (it must come first)
from psa_explorer.exploring import explore
from psa_explorer.model_file import load_model
from psa_explorer.solution import Solution, solve
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import (
    BirthDeath,
    CoupledProcessors,
    Custom,
    LongestQueue,
    Network,
    Polling,
    Queue,
    Rules,
    ServiceCoupled,
    ShortestQueue,
)
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.sweeps import best_bernoulli, best_order, sweep
from psa_explorer.targets import highest_load, least

__all__ = [
    "BirthDeath",
    "CoupledProcessors",
    "Custom",
    "Estimate",
    "LongestQueue",
    "ModelError",
    "Network",
    "Polling",
    "Queue",
    "Rules",
    "ServiceCoupled",
    "ShortestQueue",
    "Solution",
    "best_bernoulli",
    "best_order",
    "explore",
    "highest_load",
    "least",
    "load_model",
    "solve",
    "sweep",
]
