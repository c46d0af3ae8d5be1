"""Recompute the published values that ship with the product."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from psa_explorer import assets
from psa_explorer.model_file import load_model
from psa_explorer.solver import solve as solving
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.results.estimate import Estimate

Row = dict[str, str]


@dataclass(frozen=True)
class Comparison:
    row: Row
    estimate: Estimate

    @property
    def holds(self) -> bool:
        """Whether the value is within the row's tolerance. An unreliable value does not hold."""
        miss = abs(self.estimate.value - float(self.row["expected"]))
        return self.estimate.error is not None and miss <= float(self.row["tolerance"])


def reference_rows(only: str = "") -> list[Row]:
    rows = assets.published("values")
    return [row for row in rows if any(only.lower() in row[key].lower() for key in ("model", "source"))]


def compare(
    rows: Iterable[Row], progress: Callable[[float, str], None] | None = None, **settings: Any
) -> Iterator[Comparison]:
    """One solve for each model, asked for the loads and measures of its rows and told nothing else."""
    by_model: dict[str, list[Row]] = {}
    for row in rows:
        by_model.setdefault(row["model"], []).append(row)
    for done, (key, own) in enumerate(by_model.items()):

        def report(part: float, text: str, done: int = done, key: str = key) -> None:
            if progress:
                progress((done + part) / len(by_model), f"{key}: {text}")

        loads = tuple(dict.fromkeys(float(row["load"]) for row in own))
        request = Request(
            loads=loads, measures=tuple(dict.fromkeys(row["measure"] for row in own)), **settings
        )
        try:
            solved = solving.solve(load_model(assets.PUBLISHED / "models" / f"{key}.toml"), request, report)
            estimates = [solved.estimate(row["measure"], float(row["load"])) for row in own]
        except ModelError as error:
            estimates = [Estimate(float("nan"), None, "unreliable", str(error))] * len(own)
        yield from map(Comparison, own, estimates)
