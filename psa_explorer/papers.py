"""The papers' tables as grids of printed figures, each with the way to compute it afresh."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from psa_explorer import assets
from psa_explorer.model_file import load_model
from psa_explorer.solver.analysis.asymptotics import heavy_traffic
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.solved import Solved

Solve = Callable[[Model, Request], Solved]

_SECONDS = 15.0  # for one model; a figure that needs longer is shown with its wider error

_TITLES = {
    "Blanc 1990 table 1": "alternating service, the exact values",
    "Blanc 1990 table 3": "waits under Bernoulli schedules",
    "Blanc 1990 table 4": "sd of the wait in symmetric systems",
    "Blanc 1990 table 5": "one heavily loaded queue",
    "Blanc 1990 table 6": "the order of visits (queues count in that order)",
    "Blanc 1990 section 7": "switch-over times and finite buffers",
    "Blanc 1987 table 1": "the shortest queue",
    "Blanc 1987 table 2": "the longer queue, mean lengths",
    "Blanc 1987 table 3": "the longer queue, correlation and difference",
    "Blanc 1992 table II": "shortest queue, light and moderate load",
    "Blanc 1992 table III": "shortest queue, heavy load",
    "Blanc 1992 table IV": "shortest queue, imbalance and idle servers",
    "Blanc 1992 table VI": "four unequal servers",
    "Blanc 1992 table VII": "four unequal servers, queue by queue",
    "van den Hout & Blanc section 4.1": "the order of two queues in series",
    "van den Hout & Blanc section 4.2": "a ring of three queues",
    "Evdokimova et al. 2017 figures 2-8": "assembly systems",
}
_LABELS = [
    (r"shortest-(\d+)$", r"\1 servers"),
    (r"shortest-4-psi(.+)", r"weights Ψ\1"),
    (r"longest-(\d)-(\d)", r"λ₁ : λ₂ = \1 : \2"),
    (r"polling-bernoulli-(.+)-(.+)", r"q = \1, \2"),
    (r"polling-symmetric-(\d)-(.+)", r"\1 queues, \2"),
    (r"polling-heavy-queue-(\d)-(\d)-(\d)", r"\1 queues, q₁ = \2, q₂ = \3"),
    (r"polling-switchover-(.+)", r"switch-over, \1"),
    (r"assembly-(\d)x(\d+)-two-rates", r"\1 queues of \2, two rates"),
    (r"assembly-(\d)x(\d+)", r"\1 queues of \2"),
]
# Blanc 1992, (31): each limit is, up to its sign, the coefficient of this power of 1 − ρ.
_LIMITS = {
    "eta0": ("η₀", "P[L=0]", 1, 1),
    "eta1": ("η₁", "E[L]", 0, 1),
    "eta2": ("η₂", "var[L]", 0, 1),
    "omega0": ("ω₀", "P[W=0]", 1, 1),
    "omega1": ("ω₁", "E[W]", 0, 1),
    "omega2": ("ω₂", "var[W]", 0, 1),
    "alpha": ("α", "corr[N1,N2]", 2, -1),
    "delta0": ("δ₀", "P[D>1]", 0, 1),
    "delta1": ("δ₁", "E[D]", 0, 1),
    "xi0": ("ξ₀", "P[J>0]", 1, 1),
    "xi1": ("ξ₁", "E[J]", 1, 1),
}


@dataclass(frozen=True, eq=False)
class Figure:
    """One printed number. `model` and `view` are what a click on it opens."""

    row: tuple[str, ...]
    column: str
    printed: str
    model: str
    view: dict[str, Any]
    facts: dict[str, str] = field(default_factory=dict)

    @property
    def unit(self) -> float:
        """The value of one unit in the last printed digit."""
        return 10.0 ** int(Decimal(self.printed).as_tuple().exponent)

    def agrees(self, found: Estimate) -> bool | None:
        """Whether an estimate is within one unit of the last printed digit. None if its error leaves that open."""
        if found.error is None:
            return None
        miss, room = abs(found.value - float(self.printed)), self.unit * (1 + 1e-9)
        if self.unit == 1 and self.printed.isdecimal():
            return miss == 0  # a count is exact
        if miss - found.error > room:
            return False
        return True if found.error <= room and miss <= room else None


@dataclass(frozen=True, eq=False)
class PaperTable:
    key: str
    title: str
    caption: str
    row_titles: tuple[str, ...]
    figures: Sequence[Figure]
    # From the figures of one model to their values.
    compute: Callable[[Sequence[Figure], Solve], list[Estimate]]

    def batches(self) -> list[list[Figure]]:
        """The figures by model, since one solve serves all of a model's."""
        by_model: dict[str, list[Figure]] = {}
        for figure in self.figures:
            by_model.setdefault(figure.model, []).append(figure)
        return list(by_model.values())


@functools.cache
def published_model(key: str) -> Model:
    path = assets.PUBLISHED / "models" / f"{key}.toml"
    if path.exists():
        return load_model(path)
    servers = int(key.removeprefix("shortest-"))  # table I has sizes that no other table has
    return model_from_dict(
        {"family": "shortest_queue", "arrival_rate": 0.9, "service_rates": [1 / servers] * servers}
    )


def label(key: str) -> str:
    if key.startswith("polling-order-"):
        return " ".join(key[-4:].upper())
    named = (re.sub(pattern, text, key) for pattern, text in _LABELS if re.match(pattern, key))
    return next(named, key.removeprefix("polling-").replace("-", " "))


def _measures(figures: Sequence[Figure], solve: Solve) -> list[Estimate]:
    places = [(figure.view["measure"], figure.view["load"]) for figure in figures]
    names, loads = (tuple(dict.fromkeys(column)) for column in zip(*places, strict=True))
    wanted = min(max(len(Decimal(figure.printed).as_tuple().digits) for figure in figures) + 1, 10)
    request = Request(digits=wanted, loads=loads, measures=names, max_seconds=_SECONDS)
    solved = solve(published_model(figures[0].model), request)
    return [solved.estimate(name, load) for name, load in places]


def _entries(figures: Sequence[Figure], solve: Solve) -> list[Estimate]:
    """Entries of the epsilon table are what they are: their distance from the truth is not an error here."""
    solved = solve(published_model(figures[0].model), Request(terms=40, G=2.0))
    tables = {name: solved.table(name, 0.8) for name in {figure.view["measure"] for figure in figures}}
    views = [figure.view for figure in figures]
    return [
        Estimate(float(tables[v["measure"]].columns[v["order"]][v["terms"] - v["order"]]), 1e-11, "converged")
        for v in views
    ]


def _limits(figures: Sequence[Figure], solve: Solve) -> list[Estimate]:
    names = tuple(figure.view["measure"] for figure in figures)
    solved = solve(
        published_model(figures[0].model),
        Request(digits=8, loads=(0.99,), measures=names, max_seconds=_SECONDS),
    )
    found = []
    for figure in figures:
        _, name, power, sign = _LIMITS[figure.facts["limit"]]
        term = dict(heavy_traffic(solved, name)).get(power, Estimate(math.nan, None, "unreliable"))
        found.append(Estimate(sign * term.value, term.error, term.status, term.note))
    return found


def coefficient_count(queues: int, terms: int, symmetric: bool, shortest: bool) -> int:
    """The sum over the states of terms + 1 − the state's order, without listing the states."""
    if not shortest:
        # States by their total: sorted ones are partitions into at most `queues` parts.
        states = [1] + [0] * terms
        for part in range(1, queues + 1):
            step = part if symmetric else 1
            for total in range(step, terms + 1):
                states[total] += states[total - step]
        return sum(count * (terms + 1 - order) for order, count in enumerate(states))
    count = terms + 1
    for order in range(
        1, terms + 1
    ):  # Blanc 1992, (27): `longest` queues hold `level` + 1, and the rest less
        level, longest = (order - 1) // queues, (order - 1) % queues + 1
        rest = queues - longest
        ways = (
            math.comb(level + rest, rest) if symmetric else math.comb(queues, longest) * (level + 1) ** rest
        )
        count += ways * (terms + 1 - order)
    return count


def _counts(figures: Sequence[Figure], solve: Solve) -> list[Estimate]:
    cases = [
        (int(f["queues"]), int(f["terms"]), f["symmetric"] == "yes", f["model"] != "general")
        for f in (figure.facts for figure in figures)
    ]
    return [Estimate(coefficient_count(*case), 0.0, "converged") for case in cases]


def _values(source: str, rows: list[dict[str, str]]) -> PaperTable:
    by_load = len({row["measure"] for row in rows}) == 1
    figures = []
    for row in rows:
        place = (
            ((label(row["model"]),), f"load {row['load']}")
            if by_load
            else ((label(row["model"]), row["load"]), row["measure"])
        )
        view = {"measure": row["measure"], "load": float(row["load"])}
        figures.append(
            Figure(
                place[0],
                place[1],
                row["printed"] or row["expected"],
                row["model"],
                view,
            )
        )
    caption = f"Every figure is {rows[0]['measure']}." * by_load
    if rows[0]["note"] == "direct solve":
        caption = (
            "The paper prints no numbers for these, so the upper figure is a direct solution of the "
            "balance equations."
        )
    return PaperTable(
        source,
        f"{source}: {_TITLES[source]}",
        caption,
        ("Model",) if by_load else ("Model", "Load"),
        figures,
        _measures,
    )


def _epsilon_table() -> PaperTable:
    figures = []
    for row in assets.published("epsilon-table"):
        view = {
            "measure": row["measure"],
            "load": 0.8,
            "G": 2.0,
            "order": int(row["order"]),
            "terms": int(row["terms"]),
        }
        place, column = (row["measure"], row["terms"]), f"order {row['order']}"
        figures.append(Figure(place, column, row["printed"], row["model"], view))
    title, caption = (
        "Blanc 1990 table 1: the epsilon algorithm",
        "Alternating service at load 0.8 with G = 2.",
    )
    return PaperTable("Blanc 1990 table 1 epsilon", title, caption, ("Measure", "Terms"), figures, _entries)


def _count_table() -> PaperTable:
    figures = []
    for row in assets.published("coefficient-counts"):
        kind = "symmetric" if row["symmetric"] == "yes" else "asymmetric"
        column = f"{kind}, {row['model'].replace('_', ' ')}, {row['terms']} terms"
        figures.append(
            Figure(
                (row["queues"],),
                column,
                row["printed"],
                f"shortest-{row['queues']}",
                {"load": 0.5},
                facts=row,
            )
        )
    key, caption = (
        "Blanc 1992 table I",
        "For any birth-death model, and for the shortest queue. These counts come from a formula, the sum over "
        "the states of terms + 1 − the state's order: no model is solved for them.",
    )
    return PaperTable(key, f"{key}: how many coefficients", caption, ("Queues",), figures, _counts)


def _limit_table() -> PaperTable:
    figures = []
    for row in assets.published("heavy-traffic"):
        symbol, measure, _, _ = _LIMITS[row["limit"]]
        figures.append(
            Figure(
                (row["servers"],),
                symbol,
                row["printed"],
                row["model"],
                {"measure": measure, "load": 0.99},
                facts=row,
            )
        )
    key, caption = "Blanc 1992 table V", "The limits of the paper's equation (31)."
    return PaperTable(key, f"{key}: heavy-traffic limits", caption, ("Servers",), figures, _limits)


@functools.cache
def tables() -> dict[str, PaperTable]:
    """All tables, in the order of the menu. Links store their keys, so those must not change."""
    rows = assets.published("values")
    before = {
        "Blanc 1990 table 1": _epsilon_table(),
        "Blanc 1992 table II": _count_table(),
        "Blanc 1992 table VI": _limit_table(),
    }
    found = [
        (before.get(source), _values(source, [row for row in rows if row["source"] == source]))
        for source in _TITLES
    ]
    return {table.key: table for pair in found for table in pair if table}
