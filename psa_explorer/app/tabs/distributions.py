"""The Distributions tab. Everything but the joint lengths comes from what every solve stores."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import panel as pn
from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tab import RESULT
from psa_explorer.app.tabs.base import Board, Card
from psa_explorer.layouts import distributions as view
from psa_explorer.layouts.board import column, row, tile
from psa_explorer.layouts.chart import Chart
from psa_explorer.layouts.heat import Heat
from psa_explorer.layouts.sheet import Node, button, el, head, segments, select, table
from psa_explorer.layouts.words import digits
from psa_explorer.solver.again import aimed_loads
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Lens

_LETTERS = {
    "N1": "N is a queue's length",
    "L": "L is the total",
    "Q": "Q is the number waiting",
    "D": "D is the longest minus the shortest",
}


class _Reading(Card):
    watches: ClassVar[frozenset[str]] = RESULT - {"measure"}
    key: ClassVar[str]
    title: ClassVar[str]

    def reader(self) -> Callable[[Progress], view.Read]:
        """Reads estimates as the page stands now, from another thread."""
        solved, load, lens = self.solved, self.state.load, self.state.lens

        def using(progress: Progress) -> view.Read:
            def read(name: str) -> Estimate:
                progress(0.0, "")
                return solved.estimate(name, load, lens)

            return read

        return using

    @property
    def log(self) -> bool:
        return self.recall(f"{self.key}.log", self.key == "joint")  # one cell would outshine the rest

    def scales(self) -> Node:
        return segments("Scale", {False: "linear", True: "log"}, self.log, self.keep(f"{self.key}.log"))

    def choice(self, name: str, options: dict[str, str]) -> str:
        return self.recall(f"{self.key}.{name}", next(iter(options)), options.__contains__)


class _Scaled(_Reading):
    """An axis cannot change its scale, so there is a chart for each, made when it is first wanted."""

    def build(self) -> Any:
        self.head = self.sheet()
        self._charts: dict[bool, Chart] = {}
        self.pane = pn.pane.Bokeh(self.chart.figure, sizing_mode="stretch_both", margin=0)
        self.points: view.Points | None = None
        return tile(self.head, self.pane)

    @property
    def chart(self) -> Chart:
        if self.log not in self._charts:
            self._charts[self.log] = Chart(log=self.log, name=self.title)
        return self._charts[self.log]

    def doubt(self, points: view.Points) -> Node | None:
        if not points.doubt():
            return None
        more = min(round(1.5 * self.solved.terms), limits().terms)
        if replace(self.state.lens, terms=None) != Lens() or (self.state.terms or more) < self.solved.terms:
            cure = button("Set all to auto", lambda: self.state.show(**vars(Lens())), "link")
        elif not self.solved.model.variable.spans_loads and self.state.load not in self.state.aimed_loads:
            cure = button("Solve at this load", self.state.refine, "link")
        else:
            cure = button(
                f"Use {more} terms",
                lambda: self.state.show(terms=more),
                "link",
                disabled=more <= self.solved.terms,
            )
        return el("p.caption", el("span.warn", points.doubt()), cure)

    def reveal(self, points: view.Points) -> Chart:
        self.points = points
        if self.pane.object is not self.chart.figure:
            self.pane.object = self.chart.figure
        return self.chart


class Lengths(_Scaled):
    key, title = "lengths", "Queue length"

    def refresh(self, changed: frozenset[str]) -> None:
        model, load, reader = self.solved.model, self.state.load, self.reader()
        options, relations = view.variables(model), {"=": "exactly k", ">": "over k"}
        variable, relation = self.choice("of", options), self.choice("relation", relations)

        def show(points: view.Points) -> None:
            meaning = view.meaning(model, variable)
            controls = el(
                ".row",
                select("Variable", options, variable, self.keep("lengths.of"), quiet=True),
                segments("Event", relations, relation, self.keep("lengths.relation")),
                self.scales(),
            )
            caption = f"The {meaning} at a random moment, at load {load:.6g}."
            self.head.write(head(self.title, caption), controls, self.doubt(points))
            view.draw_lengths(self.reveal(points), points, variable, relation)

        self.later(lambda progress: view.lengths(model, reader(progress), variable, relation), show)


class Waiting(_Scaled):
    key, title = "waiting", "Waiting time"
    watches: ClassVar[frozenset[str]] = _Reading.watches | {"stale"}

    def refresh(self, changed: frozenset[str]) -> None:
        model, load, reader = self.solved.model, self.state.load, self.reader()
        options = view.times(model)
        if not options:
            return self._instead("This model does not determine the tail of the wait.")
        variable = self.choice("of", options)
        menu = select("Time", options, variable, self.keep("waiting.of"), quiet=True)
        needed = [f"P[{variable}>0]", f"P[{variable}>1]", f"E[{variable}]"]
        followed = any(model.measure(name).followed for name in needed)
        solve = button("Follow a customer", lambda: self.state.solve_here(needed), "primary")
        if followed and not all(map(self.solved.stores, needed)):
            caption = (
                "The queue lengths do not give this tail. It takes a solve that follows a tagged customer."
            )
            return self._instead(caption, el(".row", menu, solve))
        if not self.state.require(needed):
            return self._instead("The tail is being solved.", el(".row", menu))

        def show(points: view.Points) -> None:
            caption = (
                f"The share of customers whose {options[variable]} take{'s' * (variable[0] == 'W')} longer "
                f"than t, at load {load:.6g}."
            )
            short = any(estimate.status != "converged" for estimate in points.estimates)
            again = followed and short and load not in aimed_loads(self.solved, model.measure(needed[1]).name)
            doubt = (
                points.doubt() and el("p.caption", el("span.warn", points.doubt()))
                if followed
                else self.doubt(points)
            )
            self.head.write(
                head(self.title, caption), el(".row", menu, self.scales(), again and solve), doubt
            )
            self.pane.visible = True
            view.draw_tail(self.reveal(points), points, variable)

        self.later(lambda progress: view.tail(reader(progress), variable), show)

    def _moments(self, read: view.Read, offered: list[str]) -> list[list[str]]:
        rows = []
        for time in [
            name[2:-1] for start in ("E[W", "E[S") for name in sorted(offered) if name.startswith(start)
        ][:6]:
            names = f"E[{time}]", f"sd[{time}]"
            rows.append([time, *(digits(read(name), 6) if name in offered else "–" for name in names)])
        return rows

    def _instead(self, caption: str, *controls: Node) -> None:
        """The moments of the wait, where there is no tail to draw."""
        model, reader = self.solved.model, self.reader()
        self.pane.visible, self.points = False, None
        offered = [] if model.family == "rules" else model.offered_measures()

        def show(rows: list[list[str]]) -> None:
            moments = rows and table(["Wait W, stay S", "Mean", "Standard deviation"], rows, kind="dense")
            self.head.write(head(self.title, caption), *controls, moments)

        self.later(lambda progress: self._moments(reader(progress), offered), show)


class Joint(_Reading):
    key, title = "joint", "Two queues together"
    watches: ClassVar[frozenset[str]] = _Reading.watches | {"stale"}

    def build(self) -> Viewable:
        self.head, self.heat = self.sheet(), Heat(name=self.title)
        self.pane = pn.pane.Bokeh(self.heat.figure, sizing_mode="stretch_both", margin=0)
        return tile(self.head, self.pane)

    def refresh(self, changed: frozenset[str]) -> None:
        model, title = self.solved.model, self.title
        if model.queues < 2:
            noun = "variable" if model.family == "rules" else "queue"
            return self._say(
                head(
                    title,
                    f"This model has one {noun}, so there are no joint lengths.",
                )
            )
        pairs = itertools.combinations(range(model.queues), 2)
        unlike = {(model.group_of(i), model.group_of(j)): (i + 1, j + 1) for i, j in reversed(list(pairs))}
        options = {
            f"{i},{j}": f"{view.queue_label(model, i)} and {view.queue_label(model, j)}"
            for i, j in sorted(unlike.values())
        }
        chosen = self.choice("of", options)
        i, j = map(int, chosen.split(","))
        controls = el(
            ".row", select("Pair", options, chosen, self.keep("joint.of"), quiet=True), self.scales()
        )
        needed = [view.joint_name(i, j, 0, 0)]
        # A solve that took long is not repeated unasked.
        if not (self.state.require(needed) if self.solved.seconds < 5 else self.solved.stores(needed[0])):
            ask = button("Solve for the joint lengths", lambda: self.state.require(needed), "primary")
            caption = "These are not stored by default, so the model is solved once more."
            return self._say(head(title, caption), controls, el(".row", ask))
        reader, log = self.reader(), self.log

        def work(progress: Progress) -> list[list[Estimate]]:
            read = reader(progress)
            return view.joint(read, (i, j), view.joint_sides(model, read, (i, j)))

        def show(cells: list[list[Estimate]]) -> None:
            self.pane.visible = True
            held = view.draw_joint(self.heat, model, cells, (i, j), log)
            self.head.write(head(title, f"The probability of each pair of lengths. {held}"), controls)

        self.later(work, show)

    def _say(self, *nodes: Node) -> None:
        self._reading.cancel("read")
        self.pane.visible = False
        self.head.write(*nodes)


class Moments(_Reading):
    key, title = "moments", "Moments"

    def build(self) -> Viewable:
        self.body = self.sheet(fill=True)
        return tile(self.body)

    def refresh(self, changed: frozenset[str]) -> None:
        variables, reader = view.variables(self.solved.model), self.reader()
        forms = {
            "Mean": "E[{}]",
            "Std. dev.": "sd[{}]",
            "2nd moment": "E[{}^2]",
            "3rd moment": "E[{}^3]",
            "P[= 0]": "P[{}=0]",
        }

        def work(progress: Progress) -> dict[str, Estimate]:
            read = reader(progress)
            return {form.format(v): read(form.format(v)) for v in variables for form in forms.values()}

        def show(found: dict[str, Estimate]) -> None:
            def cell(name: str) -> Node:
                return button(
                    digits(found[name], 5),
                    lambda: self._explore(name),
                    "cell",
                    key=name,
                    title=f"Explore {name}",
                )

            rows = [
                [el("span", v, title=text), *(cell(f.format(v)) for f in forms.values())]
                for v, text in variables.items()
            ]
            known = [words for name, words in _LETTERS.items() if variables.get(name, name) != name]
            caption = ", ".join(known) + ". " * bool(known) + "Click a number to explore it."
            self.body.write(head(self.title, caption), el(".scroll", table(["", *forms], rows, kind="dense")))

        self.later(work, show)

    def _explore(self, name: str) -> None:
        self.state.show(measure=name)
        self.state.tab = "explore"


class DistributionsTab(Board):
    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self.lengths, self.joint, self.waiting, self.moments = (
            Lengths(state),
            Joint(state),
            Waiting(state),
            Moments(state),
        )
        self.shown = [self.lengths, self.joint, self.waiting, self.moments]

    def build(self) -> Viewable:
        cards = [card.build() for card in self.shown]
        return column(row(*cards[:2], grow=1.3), row(*cards[2:]))

    def table(self) -> tuple[list[str], list[list[Any]]]:
        drawn = [points for points in (self.lengths.points, self.waiting.points) if points]
        pairs = [pair for points in drawn for pair in zip(points.names, points.estimates, strict=True)]
        rows = [[name, None if e.error is None else e.value, e.error, e.status] for name, e in pairs]
        return ["measure", "value", "error", "status"], rows
