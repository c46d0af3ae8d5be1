"""Tables, JSON, CSV and the progress line."""

from __future__ import annotations

import contextlib
import csv
import json
import math
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from psa_explorer.solver.results.digits import with_error
from psa_explorer.solver.results.estimate import Estimate


def printable(text: str) -> str:
    """A file's text must not be able to steer the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def tell(message: str) -> None:
    # An indented line is one for the user to copy.
    print(*map(printable, message.split("\n    ")), sep="\n    ", file=sys.stderr)


@contextlib.contextmanager
def progress_line() -> Iterator[Callable[[float, str], None] | None]:
    """A callback that rewrites one line of a terminal, and None where standard error is not one."""
    if not sys.stderr.isatty():
        yield None
        return
    width, due = shutil.get_terminal_size().columns - 1, time.monotonic() + 0.3

    def show(fraction: float, text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + 0.1
            print(
                f"\r{fraction:4.0%} {printable(text)}".ljust(width)[:width],
                end="",
                file=sys.stderr,
                flush=True,
            )

    try:
        yield show
    finally:
        print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def print_notes(notes: Iterable[tuple[str, str]]) -> None:
    """Each distinct note once, after the things that it is about."""
    subjects: dict[str, dict[str, None]] = {}
    for subject, note in notes:
        if note:
            subjects.setdefault(note, {})[subject] = None
    if subjects:
        print()
    for note, about in subjects.items():
        more = f" and {len(about) - 4} more" if len(about) > 4 else ""
        print(printable(f"{', '.join(list(about)[:4])}{more}: {note}"))


def cells(value: float, error: float | None) -> list[str]:
    """A value with only its believed digits, and an error that also covers the digits dropped."""
    if error is None or not math.isfinite(value + error):
        return ["-", "-"]
    return list(with_error(value, error))


def record(estimate: Estimate) -> dict[str, Any]:
    note = {"note": estimate.note} if estimate.note else {}
    return (
        {"value": estimate.value, "error": estimate.error, "status": estimate.status}
        | note
        | {"method": estimate.method}
    )


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Mapping[str, Any]) -> None:
    """JSON has no NaN or infinity, so those become null."""
    print(json.dumps(_strict(document), allow_nan=False))


def print_csv(rows: Sequence[Mapping[str, Any]]) -> None:
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(_strict(rows))
