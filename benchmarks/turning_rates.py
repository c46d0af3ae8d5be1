"""The calibration's group of typed rates that turn far from empty.

python -m benchmarks.turning_rates [--first 1000] [--count 120] [--seconds 10]
"""

import argparse
from collections import Counter
from collections.abc import Iterable

from benchmarks.calibration import HEADER, Trial, row
from benchmarks.corpus import turning_case
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.solve import solve


def run(seeds: Iterable[int], seconds: float) -> tuple[list[Trial], Counter[str]]:
    """The estimates for the stable models, and how many models met each fate."""
    found, fates = [], Counter[str]()
    for seed in seeds:
        drawn, known = turning_case(seed)
        truth = "unstable" if known is None else "stable"
        for setting, terms in (("default", None), ("series alone", 40)):
            request = Request(loads=(1,), measures=tuple(known or ["E[L]"]), terms=terms, max_seconds=seconds)
            try:
                solved = solve(drawn.model, request)
            except ModelError:
                fates[f"{truth}, refused"] += 1
                break
            estimates = {name: solved.estimate(name, 1) for name in request.measures or ()}
            found += [
                Trial(drawn, setting, name, estimates[name], *true) for name, true in (known or {}).items()
            ]
            if not terms:
                claimed = all(estimate.error is not None for estimate in estimates.values())
                queues = "one queue" if drawn.model.queues == 1 else "several queues"
                fates[f"{truth}, {queues}, {'answered' if claimed else 'no claim'}"] += 1
    return found, fates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--seconds", type=float, default=10, help="for each solve")
    args = parser.parse_args()
    found, fates = run(range(args.first, args.first + args.count), args.seconds)
    for t in found:
        if t.estimate.error is not None and t.shortness > 1:
            print(
                f"Wrong: seed {t.case.seed}, {t.setting}: {t.measure} is {t.truth:.12g}, not {t.estimate!r}"
            )
    print(HEADER, row("turning", found), sep="\n")
    for fate, count in sorted(fates.items()):
        print(f"{fate}: {count}")


if __name__ == "__main__":
    main()
