"""Build plain_simulator.c, and run it on a model of many_queues.py or short_series.py. It needs a C compiler."""

import ctypes
import functools
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

_Row, _MOST = ctypes.c_double * 64, 64
_KINDS = ("polling", "shortest_queue", "longest_queue", "preemptive", "coupled_processors", "network")
_BATCHES, _TRIAL_ARRIVALS = 40, 2e5


class _System(ctypes.Structure):
    _fields_ = [
        ("kind", ctypes.c_int), ("queues", ctypes.c_int),
        *((name, _Row) for name in ("arrival", "mean", "scv", "stay", "limit", "walk", "weight")),
        ("routing", _Row * _MOST), ("random", ctypes.c_uint64), ("state", ctypes.c_double * (4 * _MOST + 8)),
    ]  # fmt: skip


@functools.cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder) / "simulator.so", Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-O3", "-shared", "-fPIC", "-o", built, source, "-lm"], check=True)
        return ctypes.CDLL(str(built))


def _system(keys: dict[str, Any], seed: int) -> _System:
    service = keys.get("service") or [{"mean": 1 / rate} for rate in keys["service_rates"]]
    visits = [{visit: 1} if isinstance(visit, str) else visit for visit in keys.get("discipline", ())]
    visits += [{"bernoulli": stay} for stay in keys.get("bernoulli", ())]
    return _System(
        kind=_KINDS.index("preemptive" if keys.get("preemptive") else keys["family"]),
        queues=len(service),
        arrival=_Row(
            *keys.get("arrival_rates")
            or [each["rate"] for each in keys.get("arrivals", ())]
            or [keys["arrival_rate"]]
        ),
        mean=_Row(*(each["mean"] for each in service)),
        scv=_Row(*(each.get("scv", 1 / each.get("erlang", 1)) for each in service)),
        stay=_Row(*(visit.get("bernoulli", 1) for visit in visits)),
        limit=_Row(*(visit.get("limit", -visit.get("gated", 0)) for visit in visits)),
        walk=_Row(*(each["mean"] for each in keys.get("switchover", ()))),
        weight=_Row(*keys.get("weights", ())),
        routing=(_Row * _MOST)(*(_Row(*row) for row in keys.get("routing", ()))),
        random=seed,
    )


def _advance(system: _System, arrivals: float) -> np.ndarray:
    """Each queue's mean length over the time in which so many arrive on average."""
    means, duration = np.empty(_MOST), ctypes.c_double(arrivals / sum(system.arrival))
    _library().run(ctypes.byref(system), duration, ctypes.c_void_p(means.ctypes.data))
    return means[: system.queues]


def batch_means(keys: dict[str, Any], arrivals: float, seed: int = 1) -> np.ndarray:
    """The mean lengths in each batch, after a warm-up. The same seed gives the same result."""
    system = _system(keys, seed)
    return np.array([_advance(system, arrivals / _BATCHES) for _ in range(_BATCHES + 1)])[1:]


def mean_lengths(keys: dict[str, Any], seconds: float, seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Each queue's mean length and its standard error, from a run of about this long on one core."""
    _library()  # built before the clock is read
    began = time.thread_time()
    _advance(_system(keys, seed), _TRIAL_ARRIVALS)
    means = batch_means(keys, _TRIAL_ARRIVALS * seconds / (time.thread_time() - began), seed)
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
