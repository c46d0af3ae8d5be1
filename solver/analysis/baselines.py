"""M/M/1 and M/M/s in closed form, with the arrival rate and the load of another model."""

import math
import re

import numpy as np
from scipy.special import gammaln, logsumexp

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model


def counterpart(model: Model, measure: str) -> str | None:
    """The measure of a single queue that answers to this one: E[W] for E[W2]. None if there is none."""
    name = re.sub(r"\[([WS])\d+", r"[\1", measure)
    if model.queues == 1:
        name = name.replace("[N1", "[L")
    if re.fullmatch(r"(E|sd|var)\[L\]|P\[L[=>]\d+\]", name):
        return name
    timed = re.fullmatch(r"(E|sd|var)\[[WS]\]|P\[W=0\]|P\[W>[\d.]+\]", name)
    return name if timed and model.arrivals_per_load else None


def baseline(model: Model, measure: str, servers: int, loads: Floats) -> Floats:
    """The counterpart of the measure in M/M/`servers`; NaN from load 1 on, or if there is no counterpart."""
    name, rate = counterpart(model, measure), model.arrivals_per_load or 1.0
    return np.array(
        [_mms(name, servers, rate / servers, load) if name and 0 < load < 1 else np.nan for load in loads]
    )


def _mms(name: str, s: int, mu: float, rho: float) -> float:
    n = np.arange(s + 1)
    logs = n * math.log(s * rho) - gammaln(n + 1)
    logs[s] -= math.log1p(-rho)
    p = np.exp(logs - logsumexp(logs))  # P[L=n] below s; last, Erlang's C, the chance of a wait
    waits, drain, queue = float(p[s]), s * mu * (1 - rho), rho / (1 - rho)
    if found := re.fullmatch(r"P\[([LW])([=>])(.+)\]", name):
        letter, relation, bound = found[1], found[2], float(found[3])
        if letter == "W":
            return 1 - waits if relation == "=" else waits * math.exp(-drain * bound)
        k = int(bound)
        if relation == "=":
            return float(p[k]) if k < s else waits * (1 - rho) * rho ** (k - s)
        return float(p[k + 1 :].sum()) if k < s else waits * rho ** (k + 1 - s)
    if "L" in name:
        mean = s * rho + waits * queue
        variance = float(p @ (n + queue * (n == s) - mean) ** 2) + waits * queue / (1 - rho)
    else:
        mean, variance = waits / drain, waits * (2 - waits) / drain**2
        if "S" in name:
            mean, variance = mean + 1 / mu, variance + 1 / mu**2
    return mean if name[0] == "E" else variance if name[0] == "v" else math.sqrt(variance)
