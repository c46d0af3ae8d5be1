"""A table of one of the papers, with what is computed here under each printed figure."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.export.tables import Table
from psa_explorer.layouts.tabs.papers import PapersView
from psa_explorer.papers import Figure, PaperTable, label, published_model, tables
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.results.estimate import Estimate


class Papers(Card[PapersView]):
    """The models of a table are solved one after another, so its rows fill in as they come.

    That stops while the table is out of sight, so that it holds up no solve of the user's.
    """

    watches: ClassVar[frozenset[str]] = frozenset({"tab"})
    kept: ClassVar = {"paper": "papers.table"}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, PapersView())
        self._work: Work = Work(
            state, self.view.work, lambda: self.view.say(self.chosen, self.found, self._work.running)
        )
        self._started: PaperTable | None = None
        self.found: dict[Figure, Estimate] = {}
        self.on("compute", self.compute)

    @property
    def chosen(self) -> PaperTable:
        return tables()[self.view.paper]

    def options(self) -> Mapping[str, Mapping[Any, str]]:
        return {"paper": {key: each.title for key, each in tables().items()}}

    def update(self, changed: frozenset[str]) -> None:
        if self.chosen is not self._started:
            self._started = self.chosen
            self.compute()

    def compute(self) -> None:
        """Solve the next model that is still missing, and go on from there."""
        paper, cache = self.chosen, self.state.cache
        batches = paper.batches()
        missing = [batch for batch in batches if batch[0] not in self.found]
        self.view.present(paper, self.found, self.open)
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

    def subject(self) -> str:
        return self.chosen.title

    def tables(self) -> Mapping[str, Table]:
        paper, rows = self.chosen, []
        for figure in paper.figures:
            found = self.found.get(figure)
            computed = [found.value, found.error] if found and found.error is not None else [None, None]
            verdict = {True: "agrees", False: "differs", None: ""}[self._verdict(figure)]
            rows.append([*figure.row, figure.column, figure.printed, *computed, verdict])
        header = [*map(str.lower, paper.row_titles), "column", "printed", "computed", "error", "verdict"]
        return {"Printed and computed": (header, rows)}
