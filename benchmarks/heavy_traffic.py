"""The calibration's group of 4 to 16 unlike queues in heavy traffic, and a plain simulator in C as a peer.

    python -m benchmarks.heavy_traffic [--first 1000] [--count 20] [--peer-seconds 30]
    python -m benchmarks.heavy_traffic --short-runs [--first 1000] [--count 100] [--seconds 1]

The first solves each model with default settings. Its truths are exact where there is a formula, and else from the
peer, which gets both cores for as long as the solve may take. That is a coarser truth than the claim that it checks.
So the second holds short simulations against exact truths, on the models that have them.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import psa_explorer as psa
from benchmarks.calibration import HEADER, Trial, row
from benchmarks.corpus import Case
from benchmarks.many_queues import heavy_case
from benchmarks.plain_simulator import mean_lengths
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.methods.some_loads import FEWEST_LOOKS, SIGMAS
from psa_explorer.solver.simulation.run import Run
from tests.families import closed_forms

EXACT_KINDS = ("gated and exhaustive", "Jackson")


def exact_lengths(keys: dict[str, Any]) -> np.ndarray:
    means = np.array([each["mean"] for each in keys["service"]])
    if keys["family"] == "polling":
        rates = keys["arrival_rates"]
        return rates * (
            closed_forms.branching_polling(rates, keys["service"], keys["discipline"], keys.get("switchover"))
            + means
        )
    outside = [each["rate"] for each in keys["arrivals"]]
    loads = np.linalg.solve(np.eye(len(means)) - np.transpose(keys["routing"]), outside) * means
    return loads / (1 - loads)


def peer(keys: dict[str, Any], seconds: float) -> tuple[np.ndarray, np.ndarray]:
    with ThreadPoolExecutor(2) as pool:
        means, errors = np.transpose(
            list(pool.map(lambda seed: mean_lengths(keys, seconds, seed), (1, 2**40))), (1, 0, 2)
        )
    return means.mean(axis=0), np.hypot(*errors) / 2


def by_default(seeds: range, peer_seconds: float) -> None:
    print("| Model | Queues | Load | Seconds | Method | Worst stated error | The peer's | Largest gap |")
    print("|---|---|---|---|---|---|---|---|")
    found = []
    for seed in seeds:
        (kind, model), began = heavy_case(seed), time.monotonic()
        estimates, seconds = psa.solve(model).at(), time.monotonic() - began
        names = [f"E[{letter}{j + 1}]" for letter in "NW" for j in range(model.queues)]
        means = [estimates[name] for name in names if name in estimates]
        worst = max(np.inf if each.error is None else each.error / each.value for each in means)
        if kind in EXACT_KINDS:
            truths = exact_lengths(model.to_dict())
            doubts, theirs = 1e-11 * truths, ""
        else:
            truths, errors = peer(model.to_dict(), peer_seconds)
            doubts, theirs = SIGMAS * errors, f"{(SIGMAS * errors / truths).max():.2%}"
        drawn = Case(seed, kind, model, model.load)
        trials = [Trial(drawn, "default", *each) for each in zip(names, means, truths, doubts, strict=False)]
        gap = max(t.miss / ((t.estimate.error or np.inf) + t.doubt) for t in trials)
        methods, load = (
            " and ".join(sorted({each.method for each in means})),
            model.load / (model.stability_limit or 1),
        )
        print(
            f"| {kind} | {model.queues} | {load:.2f} | {seconds:.0f} | {methods} | {worst:.2%} | {theirs} "
            f"| {gap:.2f} |",
            flush=True,
        )
        found += trials
    wrong = sum(t.estimate.error is not None and t.shortness > 1 for t in found)
    print(
        f"\nThe gap to the truth is in units of both errors together. {wrong} of {len(found)} lengths are contradicted."
    )


def short_runs(seeds: range, seconds: float) -> list[Trial]:
    """A run that is too short for its load claims nothing, and is left out."""
    found = []
    for seed in seeds:
        kind, model = heavy_case(seed)
        if kind in EXACT_KINDS:
            measures = [model.measure(f"E[N{j + 1}]") for j in range(model.queues)]
            tallies = {tally for measure in measures for tally in measure.tallies}
            run = Run(model.rule(model.load), model.load, tallies, seed, Clock(seconds), rich=False)
            run.go_on(seconds)
            if (sample := run.sample()).independent_looks >= FEWEST_LOOKS:
                for measure, truth in zip(measures, exact_lengths(model.to_dict()), strict=True):
                    estimate = psa.Estimate(*sample.interval(measure, SIGMAS), "approximate")
                    found.append(
                        Trial(Case(seed, kind, model, model.load), "short", measure.name, estimate, truth, 0)
                    )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--peer-seconds", type=float, default=30)
    parser.add_argument("--short-runs", action="store_true")
    parser.add_argument("--seconds", type=float, default=1, help="for each short run")
    args = parser.parse_args()
    if not args.short_runs:
        return by_default(range(args.first, args.first + args.count), args.peer_seconds)
    found = short_runs(range(args.first, args.first + 5 * args.count), args.seconds)
    print(HEADER, *(row(kind, [t for t in found if t.case.kind == kind]) for kind in EXACT_KINDS), sep="\n")


if __name__ == "__main__":
    main()
