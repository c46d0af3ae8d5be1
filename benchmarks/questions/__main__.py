"""Hold the stated errors against true values, on seeded questions that draw the measure as well as the model.

Each seed gives one model with about six questions, and each question is asked in every setting.
`--show` gives each fault as Python, in which `case` comes from benchmarks.questions.cases.
The exit status is 1 if there is a fault other than a claim that misses by less than ten times its error.
"""

import argparse
import itertools
import time
from collections import Counter

from benchmarks.questions.cases import case, kind_of
from benchmarks.questions.kinds import KINDS
from benchmarks.questions.trials import SETTINGS, Trial, trials

HEADER = (
    "| Group | Questions | Answers | With a claim | Covered | Worst true/stated | Closed forms with six digits "
    "| Faults |\n|---|---|---|---|---|---|---|---|"
)


def _share(holds: list[bool]) -> str:
    return f"{sum(holds) / len(holds):.2%}" if holds else ""


def row(name: str, group: list[Trial]) -> str:
    cells = [
        name,
        f"{len({(t.case.seed, t.question.measure) for t in group}):,}",
        f"{len(group):,}",
        _share([t.claims for t in group]),
        _share([t.shortness <= 1 for t in group if t.claims]),
        f"{max(t.shortness for t in group):.2g}",
        _share([t.has_digits for t in group if t.owes_digits]),
        ", ".join(f"{count} {fault}" for fault, count in Counter(t.fault for t in group if t.fault).items()),
    ]
    return f"| {' | '.join(cells)} |"


def described(t: Trial) -> str:
    said = t.answer
    if not isinstance(said, Exception):
        said = f"{said.value:.15g} ± {said.error} ({said.status}, {said.method}) {said.note or ''}"
    return (
        f"{t.fault}: {t.case.kind} as {t.case.family}, --first {t.case.seed} --count 1 --setting {t.setting}\n"
        f"    {t.call}\n    is {t.question.truth:.15g} ± {t.question.doubt:.1g}, but got {said!r}"
    )


def main() -> int:
    settings = "\n".join(f"{name}: {meaning}" for name, meaning in SETTINGS.items())
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=520, help="of models")
    parser.add_argument(
        "--kind", nargs="+", choices=KINDS, default=KINDS, metavar="KIND", help="\n".join(KINDS)
    )
    parser.add_argument(
        "--setting", nargs="+", choices=SETTINGS, default=SETTINGS, metavar="NAME", help=settings
    )
    parser.add_argument("--seconds", type=float, default=5, help="max_seconds of each solve")
    parser.add_argument("--show", action="store_true", help="list each fault")
    args = parser.parse_args()
    seeds = (seed for seed in itertools.count(args.first) if kind_of(seed) in args.kind)
    found, start = [], time.monotonic()
    for drawn in map(case, itertools.islice(seeds, args.count)):
        for setting in args.setting:
            for trial in trials(drawn, setting, args.seconds):
                found.append(trial)
                if args.show and trial.fault:
                    print(described(trial), flush=True)
    print(HEADER)
    for name in ("all", *SETTINGS, *KINDS):
        if group := [t for t in found if name in ("all", t.setting, t.case.kind)]:
            print(row(name, group))
    print(f"\n{time.monotonic() - start:.0f} s")
    return int(any(t.fault not in (None, "uncovered") for t in found))


if __name__ == "__main__":
    raise SystemExit(main())
