"""How often a simulation's intervals cover the truth in light traffic, over many seeds.

    python -m benchmarks.light_traffic [--first 1000] [--seeds 20] [--events 1000000]

Each model is run at each load with each seed. An interval is judged twice: at 95%, as Check states it, and at the
width that a simulated answer states. The truths come from separately written chains and from formulas.
"""

import argparse
import math
from collections import defaultdict

import numpy as np

from psa_explorer.solver.methods.some_loads import SIGMAS
from tests.families.light_traffic import MODELS, Claim, claims

LOADS = (0.01, 0.03, 0.1, 0.2, 0.3)
CHECK = 2.0
HEADER = (
    "| | Questions | With an interval | Check covers | Check says differs | An answer covers | Worst true/stated "
    "| Median stated error |\n|---|---|---|---|---|---|---|---|"
)


def kind_of(measure: str) -> str:
    return "tails" if ">" in measure else "probabilities" if measure.startswith("P") else "means and moments"


def row(label: str, pairs: list[tuple[Claim, Claim]]) -> str:
    """A pair holds one run's claim for Check, and for an answer."""
    made = [pair for pair in pairs if pair[0].error < math.inf]
    check, answer = np.array([[claim.miss for claim in pair] for pair in made]).T
    stated = np.median([claim.error / abs(claim.truth) for _, claim in made])
    return (
        f"| {label} | {len(pairs):,} | {len(made) / len(pairs):.0%} | {np.mean(check <= 1):.1%} "
        f"| {np.mean(check > 2):.2%} | {np.mean(answer <= 1):.2%} | {answer.max():.3g} | {100 * stated:.2g}% |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--events", type=int, default=1_000_000)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.seeds)
    by_load, by_kind, everything = defaultdict(list), defaultdict(list), []
    print(HEADER)
    for make in MODELS:
        of_model = []
        for load in LOADS:
            found = claims(make, load, seeds, args.events, (CHECK, SIGMAS))
            for pair in zip(found[CHECK], found[SIGMAS], strict=True):
                for group in (
                    of_model,
                    by_load[f"load {load}"],
                    by_kind[kind_of(pair[0].measure)],
                    everything,
                ):
                    group.append(pair)
        print(row(make.__name__.replace("_", " "), of_model), flush=True)
    for label, pairs in (by_load | by_kind | {"all": everything}).items():
        print(row(label, pairs))


if __name__ == "__main__":
    main()
