"""Hold the stated errors against chains written apart, on seeded stations, blocking networks and rules.

python -m benchmarks.course [--first 1000] [--count 150] [--seconds 5]
"""

import argparse
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.calibration import HEADER, Trial, row, trials
from benchmarks.corpus import Case, Draw, Keys, Truths
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import model_from_dict
from tests.families import course_chains

GROUPS = ("queue", "network", "rules")


def _station(draw: Draw) -> tuple[Keys, float]:
    classes, servers = draw.pick(1, 1, 2, 2, 3), draw.pick(1, 1, 2, 3)
    rates = [draw.between(1, 4) for _ in range(classes)]
    shares = draw.random.dirichlet(np.full(classes, 4))
    keys: Keys = {"servers": servers, "preemptive": draw.pick(True, False)}
    keys["service"] = [draw.time(rate, classes * servers < 4) for rate in rates]
    extra = draw.pick("", "", "capacity", "patience", "population", "capacity patience")
    extra = "capacity" if classes == 3 and extra in ("", "patience") else extra
    load = draw.between(0.5, 2) if extra else draw.between(0.3, 0.9 if classes == 1 else 0.65)
    keys["arrival_rates"] = (load * servers * shares * rates).tolist()
    if "capacity" in extra:
        keys["capacity"] = servers + draw.pick(0, 2, 5)
    if "patience" in extra:
        keys["patience"] = {"mean": draw.between(0.2, 1) / max(rates)}
    if extra == "population":
        keys["population"] = [draw.pick(2, 3) for _ in rates]
    return keys, (24 if extra == "patience" else 300 if classes == 1 else 64) if extra in (
        "",
        "patience",
    ) else math.inf


def _network(draw: Draw) -> tuple[Keys, float]:
    size, closed = draw.pick(2, 3, 3), draw.pick(False, False, True)
    service = [draw.time(draw.between(1, 3), j == 0) | {"servers": draw.pick(1, 1, 2)} for j in range(size)]
    ways = np.eye(size, k=1) + np.triu(draw.random.random((size, size)) < 0.4)
    keys: Keys = {"service": service, "capacities": [draw.pick(2, 3, 4) for _ in range(size)]}
    keys["blocking"] = draw.pick("after_service", "after_service", "repeat", *(() if closed else ["loss"]))
    if closed or keys["blocking"] != "after_service":
        ways[-1, 0] = 1
    if closed:
        keys["population"] = draw.pick(3, 4, 5)
        service[-1]["servers"], keys["capacities"][-1] = draw.pick(1, math.inf), math.inf
    else:
        batch = np.eye(1, size, dtype=int)[0] * draw.pick(1, 1, 2)
        keys["arrivals"] = [{"rate": draw.between(0.5, 3), "batch": batch.tolist()}]
        if draw.pick(True, False, False):
            keys["capacities"][0], keys["arrivals"][0]["rate"] = math.inf, draw.between(0.1, 0.25) / batch[0]
    keys["routing"] = (ways / (ways.sum(axis=1, keepdims=True) + (not closed) * 0.5)).tolist()
    return keys, 70 if not closed and math.inf in keys["capacities"] else math.inf


def _rules(draw: Draw) -> tuple[Keys, float]:
    def move(name: str, when: str, rate: Any, **new: str) -> Keys:
        return {"name": name, "when": when, "rate": rate, "set": new, "load": name.startswith("in")}

    k, load, rate = draw.pick(2, 3, 5), draw.between(0.3, 0.8), draw.between(0.3, 2)
    moves = draw.pick(
        [  # retrials at k servers
            move("in", "1", k, b=f"min(b + 1, {k})", a=f"a + (b == {k})"),
            move("retry", f"b < {k}", f"{rate} * a", a="a - 1", b="b + 1"),
            move("out", "1", "b", b="b - 1"),
        ],
        [  # a server that wakes at k, and takes time to
            move("in", "1", 1, a="a + 1"),
            move("wake", f"a >= {k} and not b", rate, b="1"),
            move("out", "b", 1, a="a - 1", b="a > 1"),
        ],
        [  # full batches, from a server that also breaks down while idle
            move("in", "1", 0.8 * k, a="a + 1"),
            move("out", f"a >= {k} and not b", 1, a=f"a - {k}"),
            move("flip", "1", f"{rate} if b else {rate / 9}", b="1 - b"),
        ],
        [  # overflow, with jockeying back
            move("in", "1", 1.5, a=f"a + (a < {k})", b=f"b + (a >= {k})"),
            move("back", "b > a + 1", rate, a="a + 1", b="b - 1"),
            move("first", "a", 1, a="a - 1"),
            move("second", "b", 1, b="b - 1"),
        ],
        [  # the N-model: server 2 helps queue a from length k on
            move("in a", "1", 1, a="a + 1"),
            move("in b", "1", 0.5, b="b + 1"),
            move("out a", "a", f"1 + (a >= {k})", a="a - 1"),
            move("out b", f"b and a < {k}", 1.5, b="b - 1"),
        ],
    )
    return {"state": {"a": 0, "b": 0}, "move": moves, "load": load}, 90 if len(moves) == 4 else 600


def course_case(seed: int) -> tuple[Case, Truths]:
    family = GROUPS[seed % 3]
    keys, most = {"queue": _station, "network": _network, "rules": _rules}[family](Draw(seed, "ordinary"))
    model = model_from_dict({"family": family} | keys)
    values, edge = getattr(course_chains, "station" if family == "queue" else family)(keys, most)
    doubt = 1e-12 + 1e4 * edge
    return Case(seed, family, model, model.load), {
        name: (v, doubt * abs(v) + 1e-15) for name, v in values.items()
    }


def run(seeds: Iterable[int], seconds: float) -> list[Trial]:
    found: list[Trial] = []
    for seed in seeds:
        drawn, known = course_case(seed)
        try:
            for trial in trials(drawn, known, seconds):
                found.append(trial)
        except ModelError as error:
            # The default has been tried by then. A given number of terms cannot be had from a chain with no series.
            if error.key != "terms" or not found or found[-1].case is not drawn:
                raise
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=150)
    parser.add_argument("--seconds", type=float, default=5, help="for each solve")
    args = parser.parse_args()
    found = run(range(args.first, args.first + args.count), args.seconds)
    usual = [trial for trial in found if trial.setting == "default"]
    for t in found:
        if (t.estimate.error is not None and t.shortness > 1) or (
            t.setting == "default" and t.estimate.status != "converged"
        ):
            print(f"{t.case.seed}, {t.setting}: {t.measure} is {t.truth:.12g}, not {t.estimate}")
    print(HEADER, *(row(name, [t for t in found if t.case.kind == name]) for name in GROUPS), sep="\n")
    print(
        f"\nConverged by default: {np.mean([t.estimate.status == 'converged' for t in usual]):.1%} of {len(usual):,}"
    )


if __name__ == "__main__":
    main()
