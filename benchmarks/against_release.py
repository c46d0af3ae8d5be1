"""This checkout beside another one, such as a released commit's, through the public API alone.

    git worktree add ../released COMMIT
    python -m benchmarks.against_release ../released [--only TEXT] [--runs 3] [--large]

The two take turns, each case in a fresh process, and the best of the runs counts. --large adds ten times the size.
"""

import argparse
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psa_explorer as psa

# For each: the terms, and those that take about ten times the work.
SIZES = {"lattice": (80, 128), "shortest of six": (48, 70), "2-limited": (36, 58)}
CASES = ["first answer", *SIZES, "table 6 to two digits", "Custom"]


def _priorities(state: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], float, int]]:
    high, low = state
    yield (high + 1, low), 0.3, 1
    yield (high, low + 1), 0.5, 1
    if high or low:
        yield (max(high - 1, 0), low - (not high)), 1, 0


def _model(case: str, queues: int = 4) -> Any:
    if case == "Custom":
        return psa.Custom(moves=_priorities, start=(0, 0), load=1)
    if case == "shortest of six":
        return psa.ShortestQueue(arrival_rate=queues, service_rates=[1 + j / 10 for j in range(queues + 2)])
    if case == "2-limited":
        times = {
            key: [{"mean": mean, "erlang": 2}] * queues for key, mean in (("service", 1), ("switchover", 0.1))
        }
        rates = [0.4 / queues + j / 50 for j in range(queues)]
        return psa.Polling(arrival_rates=rates, discipline=[{"limit": 2}] * queues, **times)
    if case == "lattice":
        speeds = [1.0 + j % 2 for j in range(queues)]
        rates = [0.8 * speed / queues for speed in speeds]
        return psa.Polling(arrival_rates=rates, service_rates=speeds, bernoulli=[0] * queues)
    name = "alternating" if case == "first answer" else "order-abcd"
    return psa.load_model(Path(__file__).parents[1] / f"assets/published/models/polling-{name}.toml")


def _measure(case: str, terms: int) -> dict[str, float]:
    if case != "first answer":  # load the compiled code, in both precisions
        for queues, few in ((2, 45), (5, 16), (4, 9)):
            psa.solve(_model(case, queues), terms=few, G=2, loads=[0.5])
    model, idle, began = _model(case), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    settings: dict[str, Any] = {"terms": terms, "G": 2, "loads": [0.5], "max_seconds": 600} if terms else {}
    if case.startswith("table 6"):
        settings = {"digits": 2, "loads": [0.9], "measures": [f"E[W{j}]" for j in range(1, 5)]}
    found = psa.solve(model, **settings).at(settings.get("loads", [None])[0])["E[N1]"]
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": seconds,
        "MB": (peak - idle) / 1024,
        "value": found.value,
        "error": found.error or math.nan,
    }


def _fresh(checkout: Path, case: str, terms: int) -> dict[str, float]:
    from benchmarks.checkout import (
        environment_of,  # not at the top, since this file also runs in the other checkout
    )

    with tempfile.TemporaryDirectory() as empty:
        cold = {"NUMBA_CACHE_DIR": empty} if case == "first answer" else {}
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-P", __file__, "--one", case, str(terms)],
            env=environment_of(checkout) | cold, capture_output=True, text=True, check=True,
        )  # fmt: skip
        return dict(json.loads(done.stdout)) | ({"seconds": time.perf_counter() - began} if cold else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--large", action="store_true")
    args = parser.parse_args()
    print(
        "| Case | The other | This one | Gain | Memory, other | Memory, this one | Values agree |\n"
        + "|---" * 7
        + "|"
    )
    for case in (each for each in CASES if args.only in each):
        for terms in SIZES.get(case, [0])[: 1 + args.large]:
            checkouts = args.other.resolve(), Path(__file__).resolve().parents[1]
            runs = [[_fresh(each, case, terms) for each in checkouts] for _ in range(args.runs)]
            old, new = (min(each, key=lambda run: run["seconds"]) for each in zip(*runs, strict=True))
            agree = abs(old["value"] - new["value"]) <= old["error"] + new["error"]
            print(
                f"| {case}{f', {terms} terms' * bool(terms)} | {old['seconds']:.2f} s | {new['seconds']:.2f} s "
                f"| {old['seconds'] / new['seconds']:.1f}× | {old['MB']:.0f} MB | {new['MB']:.0f} MB "
                f"| {'yes' if agree else 'no'} |",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(_measure(sys.argv[2], int(sys.argv[3]))))
    else:
        main()
