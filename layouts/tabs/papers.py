"""A table of one of the papers. Its tables and figures are those of psa_explorer/papers.py."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import param

from psa_explorer.layouts import widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import WorkView
from psa_explorer.layouts.sheet import Node, Sheet, badge, button, el, head, table
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import with_error
from psa_explorer.solver.results.digits import believed
from psa_explorer.solver.results.estimate import Estimate


def _cell(figure: Any, found: Estimate | None, press: Callable[[], Any], number: int) -> Node:
    verdict = figure.agrees(found) if found else None
    below, hint = "…", "Not computed yet."
    if found is not None and found.error is not None:
        # One digit more than the paper prints, if the error allows it.
        below = believed(found.value, max(found.error, 0.0499 * figure.unit))
        if figure.printed.isdecimal():
            below = f"{found.value:.0f}"
        hint = "An exact count, from a formula."
        if found.error:
            hint = f"Computed: {' '.join(with_error(found, 12))}"
        if verdict is None:
            below = " ".join(with_error(found, 6))
    elif found is not None:
        below, hint = "unreliable", found.note
    tone = {True: "good", False: "bad", None: "warn" if found else "muted"}[verdict]
    content = [
        el("span.misprint" if verdict is False else "span", figure.printed),
        el("small", el(f"span.{tone}", below)),
    ]
    cell = button(content, press, "cell", key=f"figure {number}", title=hint)
    return el("td.number.marked" if verdict is False else "td.number", cell)


class PapersView(View):
    paper: Any = param.Selector(objects={}, label="Table", doc="The key of the table on show.")
    compute = param.Event(label="Compute the rest", doc="Resumes the solves that were cancelled.")

    def __init__(self) -> None:
        super().__init__()
        self._head, self._body, self.work = Sheet(), Sheet(fill=True), WorkView()
        self._counts = Sheet(styles={"flex": "1 1 200px"}, align="center")
        self._more = widgets.button(self.param.compute, "primary", visible=False)
        room: dict[str, Any] = {
            "width": None,
            "sizing_mode": "stretch_width",
            "styles": {"flex": "0 1 480px"},
        }
        menu = widgets.menu(self.param.paper, "unlabelled", "strong", **room)
        controls = widgets.line(menu, self._counts, self._more)
        self.layout = tile(self._head, controls, self.work, self._body, height=460, alone=True)

    def say(self, paper: Any, found: Mapping[Any, Estimate], running: bool) -> None:
        counts = Counter(figure.agrees(found[figure]) for figure in paper.figures if figure in found)
        caption = (
            f"{paper.caption} Under each printed figure stands the one computed here. A figure that is out by more "
            "than a unit in its last digit is struck out. Click any to open its model."
        )
        kinds = (
            (True, "good", "agree"),
            (False, "bad", "misprinted or inexact"),
            (None, "warn", "undecided in the time allowed"),
        )
        self._head.write(head("Printed and computed", caption.strip()))
        self._counts.write(
            el(".row", [badge(tone, f"{counts[v]} {words}") for v, tone, words in kinds if counts[v]])
        )
        self._more.visible = not running and counts.total() < len(paper.figures)

    def present(self, paper: Any, found: Mapping[Any, Estimate], choose: Callable[[Any], None]) -> None:
        columns = list(dict.fromkeys(figure.column for figure in paper.figures))
        grid: dict[tuple[str, ...], dict[str, Node]] = {}
        for number, figure in enumerate(paper.figures):
            cell = _cell(figure, found.get(figure), functools.partial(choose, figure), number)
            grid.setdefault(figure.row, {})[figure.column] = cell
        rows = [[*titles, *(cells.get(name, "") for name in columns)] for titles, cells in grid.items()]
        entries = table([*paper.row_titles, *columns], rows, words=len(paper.row_titles), kind="dense.paper")
        self._body.write(el(".scroll", entries, data_place=paper.key))
