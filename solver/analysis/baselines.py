"""M/M/1, M/M/s and s separate M/M/1 queues in closed form, with the arrival rate and the load of another model."""

import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betainc, gammaln, logsumexp

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model

BASELINES = ("M/M/1", "M/M/s", "separate")


@dataclass(frozen=True)
class Baseline:
    servers: int
    # Whether each server has a line of its own, which gets an equal share of the arrivals at random.
    separate: bool = False

    @classmethod
    def named(cls, name: str, model: Model) -> Self:
        """s is a station's number of servers, and any other model's number of queues."""
        servers = getattr(model, "servers", model.queues) if model.family != "rules" else 1
        count = 1 if name == "M/M/1" or servers == math.inf else int(servers)
        return cls(count, name == "separate" and count > 1)

    @property
    def label(self) -> str:
        return f"{self.servers} separate M/M/1" if self.separate else f"M/M/{self.servers}"

    def counterpart(self, model: Model, measure: str) -> str | None:
        """The baseline's measure that answers to this one: E[W] for E[W2]. None if there is none."""
        if model.family == "rules" or getattr(model, "closed", False):
            return None
        name = re.sub(r"\[([WS])\d+", r"[\1", measure)
        if model.queues == 1:
            name = name.replace("[N1", "[L")
        elif self.separate and model.family != "queue":
            name = re.sub(r"\[N\d+", "[N1", name)
        count = "(L|N1)" if self.separate and model.family != "queue" else "L"
        if re.fullmatch(rf"(E|sd|var)\[{count}\]|P\[{count}[=>]\d+\]|E\[Q\]", name):
            return name
        timed = re.fullmatch(r"(E|sd|var)\[[WS]\]|P\[W=0\]|P\[W>[\d.]+\]", name)
        return name if timed and model.arrivals_per_load else None

    def values(self, model: Model, measure: str, loads: Floats) -> Floats:
        """NaN from load 1 on, or if there is no counterpart."""
        name, mu = self.counterpart(model, measure), (model.arrivals_per_load or 1.0) / self.servers
        formula = _separate if self.separate else _mms
        return np.array([formula(name, self.servers, mu, x) if name and 0 < x < 1 else np.nan for x in loads])


def _separate(name: str, s: int, mu: float, rho: float) -> float:
    """The total of s independent geometric lengths is negative binomial."""
    if found := re.fullmatch(r"P\[L([=>])(\d+)\]", name):
        k = int(found[2])
        if found[1] == ">":
            return float(betainc(k + 1, s, rho))
        return math.exp(
            gammaln(k + s) - gammaln(s) - gammaln(k + 1) + k * math.log(rho) + s * math.log1p(-rho)
        )
    one = _mms(name.replace("N1", "L"), 1, mu, rho)
    return one * (math.sqrt(s) if name == "sd[L]" else s if name[-2] in "LQ" else 1)


def _mms(name: str, s: int, mu: float, rho: float) -> float:
    n = np.arange(s + 1)
    logs = n * math.log(s * rho) - gammaln(n + 1)
    logs[s] -= math.log1p(-rho)
    p = np.exp(logs - logsumexp(logs))  # P[L=n] below s; last, Erlang's C, the chance of a wait
    waits, drain, queue = float(p[s]), s * mu * (1 - rho), rho / (1 - rho)
    if name == "E[Q]":
        return waits * queue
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
