"""Hold the stated errors against true values on the seeded corpus.

    python -m benchmarks.calibration [--first 1000] [--count 400] [--truths FOLDER] [--show]

The margins in solver/summation/acceleration.py were chosen on seeds 0 to 319, so measure on others.
"""

import argparse
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.corpus import Case, Truths, case, truths
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.solve import solve


@dataclass(frozen=True)
class Trial:
    case: Case
    setting: str
    measure: str
    estimate: Estimate
    truth: float
    doubt: float

    @property
    def miss(self) -> float:
        return abs(self.estimate.value - self.truth)

    @property
    def shortness(self) -> float:
        """How many times the true error exceeds the stated one, beyond doubt."""
        return max(self.miss - self.doubt, 0) / max(self.estimate.error or 0, 1e-300)


def settings(found: Case, seconds: float, quick: bool) -> Iterator[tuple[str, Request]]:
    random = np.random.default_rng([found.seed, 1])
    here = {"loads": (found.load,), "max_seconds": seconds}
    most = 30 if found.kind == "wide" else 80
    if not quick or found.kind in ("ordinary", "finite"):  # the others can take all the time allowed
        yield "default", Request(**here)
        yield "3 digits", Request(digits=3, **here)
    yield "few terms", Request(terms=int(random.integers(8, 31)), **here)
    yield "bad G", Request(G=random.choice([0, 0, 10, 50]), terms=int(random.integers(20, most + 1)), **here)
    if found.model.finite or (
        not found.model.variable.spans_loads and found.kind == "ordinary" and not quick
    ):
        other = found.load * 1.3 if found.model.finite else 0.5
        yield "from the curve", Request(loads=(other,), max_seconds=seconds, whole_curve=True)


def trials(found: Case, known: Truths, seconds: float, quick: bool = False) -> Iterator[Trial]:
    for setting, request in settings(found, seconds, quick) if known else ():
        solved = solve(found.model, Request(**vars(request) | {"measures": tuple(known)}))
        for name, (truth, doubt) in known.items():
            yield Trial(found, setting, name, solved.estimate(name, found.load), truth, doubt)


@dataclass(frozen=True)
class Figures:
    models: int
    estimates: int
    # Claims whose stated error is at least ten times the doubt in the truth, or that are wrong beyond doubt.
    claims: int
    covered: float
    worst_shortness: float
    median_ratio: float


def figures(found: Iterable[Trial]) -> Figures:
    found = list(found)
    made = [t for t in found if t.estimate.error is not None]
    claims = [t for t in made if (t.estimate.error or 0) >= 10 * t.doubt or t.shortness > 1]
    ratios = [(t.estimate.error or 0) / max(t.miss, 1e-300) for t in claims]
    return Figures(
        len({t.case.seed for t in found}),
        len(found),
        len(claims),
        float(np.mean([t.shortness <= 1 for t in claims])) if claims else 1.0,
        max((t.shortness for t in made), default=0.0),
        float(np.median(ratios)) if claims else np.nan,
    )


def ordinary_converged(found: Iterable[Trial]) -> tuple[float, float]:
    """The share of ordinary estimates that converge by default, and of ordinary models in all their measures."""
    usual = [t for t in found if t.setting == "default" and t.case.kind in ("ordinary", "finite")]
    # An exact zero, such as the correlation of independent queues, has no significant digits to count.
    usual = [t for t in usual if abs(t.truth) > t.doubt]
    short = [t for t in usual if t.estimate.status != "converged"]
    return 1 - len(short) / len(usual), 1 - len({t.case.seed for t in short}) / len(
        {t.case.seed for t in usual}
    )


HEADER = (
    "| Cases | Models | Estimates | Claims checked | Covered | Worst true/stated | Median stated/true |\n"
    "|---|---|---|---|---|---|---|"
)


def row(name: str, group: Iterable[Trial]) -> str:
    f = figures(group)
    return (
        f"| {name} | {f.models} | {f.estimates:,} | {f.claims:,} | {f.covered:.2%} | {f.worst_shortness:.2g} "
        f"| {f.median_ratio:,.0f} |"
    )


def _known(found: Case, folder: Path | None) -> Truths:
    if folder is None:
        return truths(found)
    file = folder / f"{found.seed}.json"
    if not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(truths(found)))
    return dict(json.loads(file.read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=400)
    parser.add_argument("--seconds", type=float, default=5, help="for each solve")
    parser.add_argument("--truths", type=Path, help="keep the true values in this folder")
    parser.add_argument("--show", action="store_true", help="list what falls short")
    args = parser.parse_args()
    found: list[Trial] = []
    for seed in range(args.first, args.first + args.count):
        drawn = case(seed)
        for t in trials(drawn, _known(drawn, args.truths), args.seconds):
            found.append(t)
            slow = (
                t.setting == "default"
                and drawn.kind in ("ordinary", "finite")
                and t.estimate.status != "converged"
            )
            if args.show and (slow or (t.estimate.error is not None and t.shortness > 1)):
                print(
                    f"{seed} {drawn.kind} {drawn.model.family}, load {drawn.load}, {t.setting}: {t.measure} is "
                    f"{t.truth:.10g}, not {t.estimate.value:.10g} ± {t.estimate.error} ({t.shortness:.2g} times)",
                    flush=True,
                )
    print(HEADER)
    groups = {"all": found}
    for t in found:
        groups.setdefault(t.case.kind, []).append(t)
    for t in found:
        groups.setdefault(t.setting, []).append(t)
    for name, group in groups.items():
        print(row(name, group))
    print(
        "\nOrdinary cases converged by default: {:.1%} of estimates, {:.1%} of models".format(
            *ordinary_converged(found)
        )
    )


if __name__ == "__main__":
    main()
