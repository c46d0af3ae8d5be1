"""Solve every example in this checkout and in another, in turns, and read its usual measures.

    python -m benchmarks.examples_against_release FOLDER [--runs 7] [--method series] [--only TEXT]

The examples are the other checkout's files. Each side keeps one process, and the best of the runs counts.
"""

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path

import psa_explorer as psa

# An example that takes longer than this is solved only twice.
_SLOW_SECONDS = 0.5


def _serve(method: str) -> None:
    """For each file named on standard input, print the seconds that it takes."""
    for line in sys.stdin:
        model, began = psa.load_model(line.strip()), time.perf_counter()
        dict(psa.solve(model, method=method, max_seconds=3).at())
        print(time.perf_counter() - began, flush=True)


def _seconds(side: "subprocess.Popen[str]", file: Path) -> float:
    assert side.stdin and side.stdout
    print(file, file=side.stdin, flush=True)
    return float(side.stdout.readline())


def main() -> None:
    from benchmarks.checkout import environment_of  # here, since this file also runs in the other checkout

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path)
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--only", default="")
    args = parser.parse_args()
    command = [sys.executable, "-P", __file__, "--serve", args.method]
    sides = [
        subprocess.Popen(
            command, env=environment_of(each), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        for each in (args.other, Path(__file__).resolve().parents[1])
    ]
    print("| Example | The other | This one | Ratio |\n|---|---|---|---|")
    ratios = []
    for file in sorted(each for each in args.other.glob("assets/examples/*.toml") if args.only in each.name):
        runs = [[_seconds(side, file) for side in sides] for _ in range(2)]
        if max(runs[-1]) < _SLOW_SECONDS:
            runs += [[_seconds(side, file) for side in sides] for _ in range(args.runs - 2)]
        old, new = map(min, zip(*runs, strict=True))
        ratios.append(new / old)
        print(f"| {file.stem} | {old * 1000:.0f} ms | {new * 1000:.0f} ms | {ratios[-1]:.2f} |", flush=True)
    for side in sides:
        side.communicate()
    print(
        f"\nRatios from {min(ratios):.2f} to {max(ratios):.2f}, with median {statistics.median(ratios):.2f}."
    )


if __name__ == "__main__":
    _serve(sys.argv[2]) if sys.argv[1:2] == ["--serve"] else main()
