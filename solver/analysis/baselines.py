"""M/M/1, M/M/s and s separate M/M/1 queues in closed form, with the arrival rate and the load of another model."""

import contextlib
import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.methods.exact import Exact
from psa_explorer.solver.models import BirthDeath, Model, Queue

BASELINES = ("M/M/1", "M/M/s", "separate")

# A variable in a measure's name, and the number of its queue if it has one. Books write Lq, Wq and so on.
_VARIABLE = re.compile(r"\b(W[QS]?|S|[LN][QS]?|Q|throughput|busy|block|abandon)(\d*)\b", re.IGNORECASE)
_TIMES = {"w", "wq", "ws", "s"}
_LENGTHS = {"l", "ls", "n"}
# Separate queues together have s times as much of these as one of them has.
_ADDITIVE = re.compile(r"throughput|(E|var)[\[(]([LN]?Q)[\])]|[LN]?Q", re.IGNORECASE)


@dataclass(frozen=True)
class Baseline:
    servers: int
    # Whether each server has a line of its own, which gets an equal share of the arrivals at random.
    separate: bool = False

    @classmethod
    def named(cls, name: str, model: Model) -> Self:
        """s is a station's number of servers, and any other model's number of queues."""
        servers = model.baseline_servers
        count = 1 if name == "M/M/1" or servers == math.inf else int(servers)
        return cls(count, name == "separate" and count > 1)

    @property
    def label(self) -> str:
        return f"{self.servers} separate M/M/1" if self.separate else f"M/M/{self.servers}"

    def counterpart(self, model: Model, measure: str) -> str | None:
        """The baseline's measure that answers to this one: E[W] for E[W2]. None if there is none."""
        found = self._match(model, measure)
        return found and found[1]

    def curve(self, model: Model, measure: str, loads: Floats) -> tuple[Floats, Floats]:
        """Values and their errors. NaN from load 1 on, or if there is no counterpart."""
        loads = np.asarray(loads, float)
        values, errors = np.full((2, len(loads)), np.nan)
        stable = (loads > 0) & (loads < 1)
        if stable.any() and (match := self._match(model, measure)):
            system, name, factor = match
            with np.errstate(all="ignore"):
                found = Exact(system, 1.0).values(system.measure(name), loads[stable])
            values[stable], errors[stable] = factor * found.values, factor * found.errors
        return np.where(np.isfinite(errors), values, np.nan), errors

    def values(self, model: Model, measure: str, loads: Floats) -> Floats:
        return self.curve(model, measure, loads)[0]

    def _match(self, model: Model, measure: str) -> tuple[Model, str, int] | None:
        """A system with exact formulas, the measure to ask of it, and a factor on the answer."""
        if model.variables or model.closed:
            return None
        variables = [(word.lower(), queue) for word, queue in _VARIABLE.findall(measure)]
        if not model.arrivals_per_load and any(word in {*_TIMES, "throughput"} for word, _ in variables):
            return None
        # Any queue's time is set beside the baseline's one time. Other measures of one queue need a like queue.
        queues = {queue for word, queue in variables if word not in _TIMES}
        one_of_several = model.queues > 1 and any(queues)
        if one_of_several and not (self.separate and not model.queues_are_classes and len(queues) == 1):
            return None

        def renamed(found: re.Match[str]) -> str:
            if one_of_several and found[1].lower() not in _TIMES:
                return f"{found[1]}1"
            return "L" if found[0].upper() == "N1" else found[1]

        name, words = _VARIABLE.sub(renamed, measure), {word for word, _ in variables}
        with contextlib.suppress(ModelError):
            if found := self._system(model, name, words, one_of_several):
                system, factor = found
                return None if system.measure(name).tagged_customers else (system, name, factor)
        return None

    def _system(
        self, model: Model, name: str, words: set[str], one_of_several: bool
    ) -> tuple[Model, int] | None:
        s, rate = self.servers, (model.arrivals_per_load or 1.0) / self.servers
        if not self.separate:
            return Queue(arrival_rate=s * rate / 2, service_rate=rate, servers=s), 1
        one = Queue(arrival_rate=rate / 2, service_rate=rate)
        if one_of_several or words <= {*_TIMES, "busy", "block"}:
            return one, 1
        if _ADDITIVE.fullmatch(name):
            return one, s
        if words <= _LENGTHS:
            # The total of s independent geometric lengths is negative binomial, as is this chain's length.
            return BirthDeath(arrival=[f"n1 + {s}"], departure=["n1"], load=0.5, stability_limit=1), 1
        return None
