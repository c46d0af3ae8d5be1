"""The numbers of the Check tab, for export."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from psa_explorer.export.tables import Table, cells
from psa_explorer.layouts.tabs.check import Chains, Comparison, Simulated
from psa_explorer.solver.analysis.laws import Residual


def laws(found: Sequence[Residual], load: float) -> Table:
    rows = []
    for law in found:
        sides = (None, None) if law.error is None else (law.left, law.right)
        rows.append([law.name, load, *sides, law.error, law.holds])
    return ["law", "load", "left", "right", "allowed", "holds"], rows


def comparisons(found: Sequence[Comparison], measure: str) -> Table:
    rows = [
        [measure, each.load, *cells(each.answer)[:2], each.method, each.value, each.error, each.verdict.words]
        for each in found
    ]
    return ["measure", "load", "answer", "error", "checked by", "check", "its error", "verdict"], rows


def runs(simulated: Simulated, chains: Chains) -> Table:
    """Every measure for which a run makes a claim."""
    rows: list[list[Any]] = [
        ["simulation", load, name, found.value, found.half_width, None]
        for load, run in simulated.items()
        for name, found in run.items()
        if found.half_width < math.inf
    ]
    rows += [
        ["direct", load, name, value, None, chain.lost_mass]
        for load, chain in chains.items()
        for name, value in chain.values.items()
        if chain.gives(name)
    ]
    return ["method", "load", "measure", "value", "half-width", "lost mass"], rows
