"""A table of one of the papers, with what is computed here under each printed figure."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, ClassVar

from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.sheet import Node, badge, button, el, head, select, table
from psa_explorer.layouts.words import with_error
from psa_explorer.papers import Figure, PaperTable, label, published_model, tables
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.results.digits import believed
from psa_explorer.solver.results.estimate import Estimate


class Papers(Card):
    """The models of a table are solved one after another, so its rows fill in as they come.

    That stops while the table is out of sight, so that it holds up no solve of the user's.
    """

    watches: ClassVar[frozenset[str]] = frozenset({"tab"})

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self._work = Work(self, "table", self._write_head)
        self._started: PaperTable | None = None
        self.found: dict[Figure, Estimate] = {}

    def build(self) -> Viewable:
        self.head, self.body = self.sheet(), self.sheet(fill=True)
        return tile(self.head, self.body, height=460, alone=True)

    @property
    def chosen(self) -> PaperTable:
        return tables()[self.recall("papers.table", next(iter(tables())), tables().__contains__)]

    def refresh(self, changed: frozenset[str]) -> None:
        if self.chosen is not self._started:
            self._started = self.chosen
            self.compute()

    def compute(self) -> None:
        """Solve the next model that is still missing, and go on from there."""
        paper, cache = self.chosen, self.state.cache
        batches = paper.batches()
        missing = [batch for batch in batches if batch[0] not in self.found]
        self._write_table()
        if not missing:
            return self._work.cancel()
        batch, done = missing[0], len(batches) - len(missing)

        def work(progress: Progress) -> list[Estimate]:
            def report(part: float, text: str) -> None:
                progress(
                    (done + part) / len(batches),
                    f"Model {done + 1} of {len(batches)}: {label(batch[0].model)}. {text}",
                )

            try:
                return paper.compute(batch, lambda model, request: cache.solve(model, request, report))
            except ModelError as error:
                return [Estimate(math.nan, None, "unreliable", str(error))] * len(batch)

        def finish(estimates: list[Estimate]) -> None:
            self.found.update(zip(batch, estimates, strict=True))
            if self.state.tab == "learn" and self.state.memory.get("learn") == "papers":
                self.compute()
            else:
                self._started = None

        self._work.start(work, finish, at=done / len(batches))

    def open(self, figure: Figure) -> None:
        paper, self._started = self.chosen, None
        self._work.reset()
        named = {"name": f"{paper.title.partition(':')[0]}: {label(figure.model)}"}
        self.state.open(published_model(figure.model).to_dict() | named, **figure.view)
        self.state.tab = "explore"

    def _verdict(self, figure: Figure) -> bool | None:
        return figure.agrees(self.found[figure]) if figure in self.found else None

    def _write_head(self) -> None:
        paper = self.chosen
        counts = Counter(self._verdict(figure) for figure in paper.figures if figure in self.found)
        stopped = self._work.progress is None and any(figure not in self.found for figure in paper.figures)
        caption = (
            f"{paper.caption} Under each printed figure stands the one computed here. A figure that is out "
            "by more than "
            "a unit in its last digit is struck out. Click any to open its model."
        )
        controls = el(
            ".row.papers",
            select(
                "Table",
                {key: each.title for key, each in tables().items()},
                paper.key,
                self.keep("papers.table"),
                quiet=True,
            ),
            counts[True] > 0 and badge("good", f"{counts[True]} agree"),
            counts[False] > 0 and badge("bad", f"{counts[False]} misprinted or inexact"),
            counts[None] > 0 and badge("warn", f"{counts[None]} undecided in the time allowed"),
            stopped and button("Compute the rest", self.compute, "primary"),
        )
        self.head.write(head("Printed and computed", caption.strip()), controls, self._work.status())

    def _cell(self, figure: Figure, number: int) -> Node:
        found, verdict = self.found.get(figure), self._verdict(figure)
        below, hint = "…", "Not computed yet."
        if found is not None and found.error is not None:
            # One digit more than the paper prints, if it is believed.
            below = (
                f"{found.value:.0f}"
                if figure.printed.isdecimal()
                else believed(found.value, max(found.error, 0.0499 * figure.unit))
            )
            hint = (
                f"Computed: {' '.join(with_error(found, 12))}"
                if found.error
                else "An exact count, from a formula."
            )
            if verdict is None:
                below = " ".join(with_error(found, 6))
        elif found is not None:
            below, hint = "unreliable", found.note
        tone = {True: "good", False: "bad", None: "warn" if found else "muted"}[verdict]
        content = [
            el("span.misprint" if verdict is False else "span", figure.printed),
            el("small", el(f"span.{tone}", below)),
        ]
        cell = button(content, lambda: self.open(figure), "cell", key=f"figure {number}", title=hint)
        return el("td.number.marked" if verdict is False else "td.number", cell)

    def _write_table(self) -> None:
        paper = self.chosen
        columns = list(dict.fromkeys(figure.column for figure in paper.figures))
        grid: dict[tuple[str, ...], dict[str, Node]] = {}
        for number, figure in enumerate(paper.figures):
            grid.setdefault(figure.row, {})[figure.column] = self._cell(figure, number)
        rows = [[*row, *(cells.get(column, "") for column in columns)] for row, cells in grid.items()]
        entries = table([*paper.row_titles, *columns], rows, words=len(paper.row_titles), kind="dense.paper")
        self.body.write(el(".scroll", entries, data_place=paper.key))

    def table(self) -> tuple[list[str], list[list[Any]]]:
        paper, rows = self.chosen, []
        for figure in paper.figures:
            found = self.found.get(figure)
            computed = [found.value, found.error] if found and found.error is not None else [None, None]
            verdict = {True: "agrees", False: "differs", None: ""}[self._verdict(figure)]
            rows.append([*figure.row, figure.column, figure.printed, *computed, verdict])
        return [
            *(title.lower() for title in paper.row_titles),
            "column",
            "printed",
            "computed",
            "error",
            "verdict",
        ], rows
