"""Seeded random models of every family, each with true values that no series produced."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from psa_explorer.solver.analysis.chain_check import solve_chain
from psa_explorer.solver.models import BirthDeath, Custom, Model, model_from_dict
from tests.families import closed_forms

Keys = dict[str, Any]
# For each measure, its value and how far off that may be.
Truths = dict[str, tuple[float, float]]

FAMILIES = ("polling", "shortest_queue", "longest_queue", "coupled_processors", "birth_death", "network")
KINDS = ("ordinary", "finite", "ordinary", "stiff", "ordinary", "finite", "wide", "heavy")
_EXTRA = ["sd[N1]", "sd[L]", "sd[W1]", "E[S]", "corr[N1,N2]", "E[D]", "P[N1>3]", "P[W=0]", "E[N2^3]"]


@dataclass(frozen=True)
class Case:
    """ordinary: two queues, rates within 5 to 1, scv to 3, load to 0.9. finite: a small chain, load to 5.
    stiff: rates to 100 to 1, scv to 10. wide: three or four queues. heavy: load 0.95 to 0.99.
    """

    seed: int
    kind: str
    model: Model
    load: float


class Draw:
    def __init__(self, seed: int, kind: str) -> None:
        self.random, self.kind = np.random.default_rng(seed), kind
        self.queues = int(
            self.random.integers(3, 5) if kind == "wide" else self.pick(2, 2, 3) if kind == "finite" else 2
        )

    def pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.3g}")

    def rates(self) -> list[float]:
        rates = [self.between(1, 5) for _ in range(self.queues)]
        if self.kind == "stiff":
            rates[self.pick(0, 1)] = min(rates) * self.pick(10, 30, 100)
        return rates

    def time(self, rate: float, shaped: bool = True) -> Keys:
        high = self.pick(5, 10) if self.kind == "stiff" else self.between(1.2, 3)
        shapes: list[Keys] = [
            {},
            {},
            {"erlang": self.pick(2, 3)},
            {"scv": high},
            {"scv": self.between(0.4, 0.95)},
        ]
        return {"mean": 1 / rate, **(self.pick(*shapes) if shaped and self.queues < 4 else {})}

    def streams(self) -> Keys:
        """Arrival rates that give every queue a fair part of the load."""
        service = self.rates()
        return {"arrival_rates": [rate * self.between(0.2, 1) for rate in service], "service_rates": service}

    def polling(self) -> Keys:
        keys = self.streams()
        visits = ["exhaustive", {"limit": 1}, {"bernoulli": self.between(0.1, 0.9)}]
        visits += ["gated", {"limit": self.pick(2, 3, 5, 12)}] * (self.queues == 2)
        rates = keys.pop("service_rates")
        keys |= {
            "service": [self.time(rate) for rate in rates],
            "discipline": [self.pick(*visits) for _ in rates],
        }
        if self.pick(True, False):
            keys["switchover"] = [self.time(min(rates) * self.between(1, 10), shaped=False) for _ in rates]
        return keys | {"order": self.pick("cyclic", "cyclic", "random")}

    def shortest_queue(self) -> Keys:
        rates = self.pick(
            self.rates(), self.rates(), [1.0] * self.queues if self.kind != "stiff" else self.rates()
        )
        weights = self.pick([1.0] * self.queues, [self.between(1, 10) for _ in rates])
        return {"arrival_rate": 1, "service_rates": rates, "weights": weights}

    def longest_queue(self) -> Keys:
        return self.streams() | {"preemptive": self.pick(True, False)}

    def coupled_processors(self) -> Keys:
        return self.streams() | {"weights": [self.between(1, 5) for _ in range(self.queues)]}

    def birth_death(self) -> Keys:
        """Every form is stable below load 1."""
        rates, arrival, departure = self.rates(), [], []
        for j, rate in enumerate(rates):
            me, other, k = f"n{j + 1}", f"n{(j + 1) % self.queues + 1}", self.pick(2, 3, 6, 15, 30)
            share = rate * self.between(0.6, 1)
            arrival.append(
                self.pick(
                    f"{share}", f"{share} * (0.5 if {other} > {k} else 1)", f"{share} * (1 + 1 / (1 + {me}))"
                )
            )
            helped = f"{rate} * (1.5 if {other} == 0 else 1)"
            departure.append(
                self.pick(helped, f"{rate} * min({me}, 3) / 3", f"{rate} * (0.6 if {me} < {k} else 1)")
            )
        return {"arrival": arrival, "departure": departure, "load": 0.5}

    def network(self) -> Keys:
        s, rates = self.queues, self.rates()
        service = [
            self.time(rate)
            | self.pick({}, {}, {}, {"servers": self.pick(2, 2, 3)}, {"first": {"rate": rate / 2}})
            for rate in rates
        ]
        routing = np.triu([[self.between(0.2, 0.9) / (s - 1) for _ in rates] for _ in rates], 1)
        routing[-1, 0] = self.pick(0, self.between(0.1, 0.6))
        first, last, burst = (
            np.eye(s, dtype=int)[0].tolist(),
            np.eye(s, dtype=int)[-1].tolist(),
            self.between(1.5, 4),
        )
        batch = self.pick(last, last, [1] * s, [2] + [0] * (s - 1))
        streams = {"arrivals": [{"rate": 1, "batch": first}, {"rate": self.between(0.1, 1), "batch": batch}]}
        marks = [{"batch": first, "D": [[burst, 0], [0, 0.5]]}]
        turn = (
            self.pick(0.03, 0.1) if self.kind == "stiff" else 1
        )  # long bursts put branch points near the axis
        modulated = {
            "arrival_process": {"D0": [[-burst - turn, turn], [turn / 2, -0.5 - turn / 2]], "marks": marks}
        }
        return self.pick(streams, streams, modulated) | {"service": service, "routing": routing.tolist()}

    def service_coupled(self) -> Keys:
        return {"arrival_rates": self.pick(self.rates(), [1.0] * self.queues), "service_rate": 1}

    def solvable_polling(self) -> Keys:
        keys = self.polling()
        return keys | {
            "discipline": [self.pick("exhaustive", "exhaustive", "gated") for _ in range(2)],
            "order": "cyclic",
        }


def case(seed: int) -> Case:
    kind = KINDS[seed % len(KINDS)]
    draw = Draw(seed, kind)
    family = draw.pick(*FAMILIES)
    if kind == "finite":
        family = family.replace("network", "service_coupled")
    elif kind == "heavy":
        family = draw.pick("polling", "polling", "shortest_queue", "longest_queue", "coupled_processors")
    keys = draw.solvable_polling() if (kind, family) == ("heavy", "polling") else getattr(draw, family)()
    if kind == "finite":
        keys["capacities"] = draw.random.integers(1, 26 - 5 * draw.queues, draw.queues).tolist()
        load = draw.between(0.1, 5)
    elif kind == "heavy":
        load = draw.pick(0.95, 0.97, 0.98, 0.99)
    else:
        load = draw.random.uniform(
            0.2, {"ordinary": 0.9, "stiff": 0.8, "wide": 1.25 - 0.2 * draw.queues}[kind]
        )
    model = model_from_dict({"family": family, **keys})
    return Case(seed, kind, model, float(f"{load * min(model.stability_limit or 1, 1):.4g}"))


def turning_case(seed: int) -> tuple[Case, Truths | None]:
    """Independent queues whose rates turn far out, with truths from the product formula; None if it is unstable."""
    draw = Draw(seed, "turning")

    def departure() -> str:
        at, slow = round(draw.between(20, 3000)), draw.between(0.002, 0.1)
        return draw.pick(
            f"1 / (1 + {slow} * n)",
            f"1 / (1 + {slow} * n) + {draw.between(slow / 300, slow / 20)} * (n - 1)",
            f"max({draw.between(0.2, 1)}, 1 / (1 + {slow} * n))",
            f"1 if n < {at} else {draw.between(0.3, 3)}",
            f"{draw.between(0.3, 1)} if n < {at // 5} else 1.5",
            f"{draw.between(0.05, 0.6)} if {at // 5} <= n < {round(at // 5 * draw.between(1.1, 3))} else 1",
            f"min(n, 10) / 25 + {slow / 5} * max(n - 10, 0)",
        )

    queues = draw.pick(1, 1, 1, 2, 2, 3)
    texts = [departure() if j == 0 or draw.pick(True, False, False) else "1" for j in range(queues)]
    arrival = [draw.between(0.25, 0.95) if text != "1" else draw.between(0.1, 0.4) for text in texts]
    rates = [eval(f"lambda n: {text}") for text in texts]

    def moves(n: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], float, int]]:
        for j in range(queues):
            yield (*n[:j], n[j] + 1, *n[j + 1 :]), arrival[j], 1
            if n[j]:
                yield (*n[:j], n[j] - 1, *n[j + 1 :]), rates[j](n[j]), 0

    typed = [re.sub(r"\bn\b", f"n{j + 1}", text) for j, text in enumerate(texts)]
    model = draw.pick(
        *[BirthDeath(arrival=arrival, departure=typed, load=1)] * 2,
        Custom(moves=moves, start=(0,) * queues, load=1),
    )
    known: Truths = {}
    for j, (birth, death) in enumerate(zip(arrival, rates, strict=True), 1):
        if birth >= death(10**9):
            return Case(seed, "turning", model, 1.0), None
        lengths = np.arange(400_000)
        logs = np.cumsum(
            np.log(np.array([1, *(birth / death(n) for n in range(1, len(lengths)))], np.longdouble))
        )
        p = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
        mean = p @ lengths
        values = {
            f"E[N{j}]": mean,
            f"sd[N{j}]": np.sqrt(p @ (lengths - mean) ** 2),
            f"P[N{j}>3]": p[4:].sum(),
        }
        if p[-1] < 1e-25:
            known |= {name: (float(value), 2e-13 * float(value)) for name, value in values.items()}
    return Case(seed, "turning", model, 1.0), known


def _closed_forms(found: Case) -> Truths:
    """Exact mean waits under exhaustive and gated polling; else the work, which is that of M/G/1."""
    keys, speed = found.model.to_dict(), found.load / found.model.load
    rates = [rate * speed for rate in keys["arrival_rates"]]
    if found.model.family == "polling":
        waits = closed_forms.branching_polling(
            rates, keys["service"], keys["discipline"], keys.get("switchover")
        )
        values = {f"E[W{j + 1}]": wait for j, wait in enumerate(waits)}
    else:
        service = [{"rate": rate} for rate in keys["service_rates"]]
        work = closed_forms.work_in_system(rates, service)
        third = sum(rate * closed_forms.moment(time, 3) for rate, time in zip(rates, service, strict=True))
        values = {
            "E[Y]": work,
            "sd[Y]": math.sqrt(work**2 + third / (3 * (1 - found.load))),
            "P[L=0]": 1 - found.load,
        }
    return {name: (float(value), 1e-11 * abs(value)) for name, value in values.items()}


def _strip(found: Case, spread: int) -> Model:
    """Two shortest queues stay close, so a narrow strip of states holds all the mass even at load 0.99."""
    keys = found.model.to_dict()
    (first, second), total = keys["service_rates"], sum(keys["service_rates"])
    tie = keys["weights"][0] / sum(keys["weights"])
    return model_from_dict({
        "family": "birth_death", "load": found.load, "capacities": [2500, 2500],
        "arrival": [f"{total} * ({tie} if n1 == n2 else n1 < n2)", f"{total} * ({1 - tie} if n1 == n2 else n2 < n1)"],
        "departure": [f"{first} * (n2 - n1 < {spread})", f"{second} * (n1 - n2 < {spread})"],
    })  # fmt: skip


def truths(found: Case, max_states: int = 150_000) -> Truths:
    """From closed forms or the direct solver. A truncated chain is solved at two sizes, to see how far off it is."""
    if found.kind == "heavy" and found.model.family != "shortest_queue":
        return _closed_forms(found)
    offered = found.model.offered_measures()
    names = list(
        dict.fromkeys(found.model.default_measures() + [n for n in _EXTRA if n in offered or "[N" in n])
    )
    if found.kind == "heavy":
        names = ["E[N1]", "E[N2]", "sd[N1]", "E[L]", "sd[L]", "P[L=0]", "corr[N1,N2]", "E[D]", "P[D>1]"]
        fine, rough = (solve_chain(_strip(found, spread), found.load, names, 10**6) for spread in (45, 35))
    else:
        fine = solve_chain(found.model, found.load, names, max_states)
        rough = (
            fine
            if fine.lost_mass < 2e-14
            else solve_chain(found.model, found.load, names, fine.states * 2 // 3)
        )
    if not fine.converged or fine.lost_mass > 1e-5:
        return {}
    # A whole chain is solved to rounding. A cut one also misses the tail, which weighs most in the higher moments.
    known = {}
    for name, value in fine.values.items():
        floor = 1e-13 if found.kind == "finite" else 1e-9 if "^" in name else 3e-11
        known[name] = value, 3 * abs(value - rough.values[name]) + floor * max(abs(value), 0.01)
    return known
