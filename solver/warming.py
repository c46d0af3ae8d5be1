"""Compile in a second process, ahead of need. Within one process Numba compiles only one function at a time."""

import atexit
import contextlib
import multiprocessing
import os
import subprocess
import sys
from typing import Any

import numpy as np

from psa_explorer.solver.base import machine
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.kernels.cache import awaits_compiling
from psa_explorer.solver.kernels.compiling import kernel
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.simulation.run import Run
from psa_explorer.solver.solve import solve
from psa_explorer.solver.summation.acceleration import accelerate
from psa_explorer.solver.summation.approximants import approximants
from psa_explorer.solver.summation.epsilon import sums_without_pole
from psa_explorer.solver.summation.series import PowerSeries

_STREAMS = {"arrival_rates": [0.1, 0.2], "service_rates": 1}
_TANDEM = {"arrivals": [{"rate": 0.3}], "service_rates": [1, 2], "routing": [[0, 1], [0, 0]]}
_MOVES = [{"rate": 0.3, "load": True, "set": {"n": "n + 1"}}, {"rate": "n > 1", "set": {"n": "n - 1"}}]
# Between them, these use every family's moves, and both chains in both precisions.
_MODELS: list[dict[str, Any]] = [
    {"family": "queue", "arrival_rate": 1, "service_rate": 1, "servers": 2},
    {"family": "queue", **_STREAMS, "preemptive": False},
    {"family": "shortest_queue", "arrival_rate": 1, "service_rates": [1, 2]},
    {"family": "network", **_TANDEM},
    {"family": "network", **_TANDEM, "capacities": 3},
    {"family": "rules", "state": {"n": 0}, "move": _MOVES},
    {"family": "birth_death", "arrival": ["0.3"], "departure": ["1"]},
    {"family": "longest_queue", **_STREAMS},
    {"family": "coupled_processors", **_STREAMS},
    {"family": "service_coupled", "arrival_rates": [1, 2, 3, 4], "service_rate": 1, "capacities": 8},
    {"family": "polling", **_STREAMS, "arrival_rates": [0.02] * 6, "bernoulli": 0},
    {"family": "polling", **_STREAMS, "arrival_rates": [0.02] * 6, "discipline": "gated"},
    {"family": "polling", **_STREAMS, "bernoulli": 0, "switchover": {"mean": 0.1}},
    {
        "family": "polling",
        **_STREAMS,
        "arrival_rates": [0.02] * 5,
        "bernoulli": 0,
        "switchover": {"mean": 0.1},
    },
]


@kernel
def _all_compiled() -> None:
    """A marker that is compiled last. If its machine code is in the cache and up to date, so is all the rest."""


def _compile(everything: bool) -> None:
    """Begin with the summation: the first solve needs it last, and compiles the other parts meanwhile."""
    series, half = PowerSeries.of(np.ones(12)), np.array([0.5])
    accelerate(series, half, 0)
    approximants(series, half, 0)
    PowerSeries.weighted(np.ones((12, 2)), np.ones((12, 2)), np.ones(2), np.ones((2, 12))) * series / series
    if everything:
        with contextlib.suppress(AttributeError):  # Windows has no priority to lower
            os.nice(19)
        for table in _MODELS:
            solve(model := model_from_dict(table), Request(digits=3))
        Run(model.rule(model.load), model.load, (), 1, Clock(60), rich=False)
        _all_compiled()


def first_start() -> bool:
    return awaits_compiling(sums_without_pole)


def compile_ahead(everything: bool = False) -> None:
    """Start a process that compiles the summation, or `everything`. It is stopped when this process ends."""
    wanted = awaits_compiling(_all_compiled) if everything else first_start() and machine.cores() > 1
    # The workers of a sweep keep the cores busy already.
    if not wanted or _children or multiprocessing.parent_process():
        return
    program = (
        f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _compile; _compile({everything})"
    )
    with contextlib.suppress(OSError):  # then this process compiles it all, when it needs it
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        _children.append(subprocess.Popen([sys.executable, "-c", program, *map(str, sys.path)], **quiet))


_children: list["subprocess.Popen[bytes]"] = []


@atexit.register
def _stop_children() -> None:
    for child in _children:
        child.kill()
        child.wait()
