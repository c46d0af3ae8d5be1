"""The Distributions tab. Everything but the joint lengths comes from what every solve stores."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tab import RESULT
from psa_explorer.app.tabs.base import Board, Card
from psa_explorer.export.tables import Table, listed
from psa_explorer.layouts.board import column, row
from psa_explorer.layouts.tabs import distributions as view
from psa_explorer.layouts.words import subject
from psa_explorer.solver.again import aimed_loads, next_request
from psa_explorer.solver.analysis import distributions as reading
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Summation

V = TypeVar("V", bound=view.PointsView | view.JointView | view.MomentsView)


class _Reading(Card[V]):
    """A card of estimates. Its view has `doubts`, which offer a cure for those that are unreliable."""

    watches: ClassVar[frozenset[str]] = RESULT - {"measure"} | {"stale"}
    title: ClassVar[str]

    def __init__(self, state: PageState, shown: V) -> None:
        super().__init__(state, shown)
        self.found: Mapping[str, Estimate] = {}  # what is on show, by measure
        shown.doubts.on("cure", state.guarded(lambda: self._cure()[1]()))

    def read(self, work: Callable[[reading.Read], Any], show: Callable[[Any], None], *shared: str) -> None:
        """Runs `work` in another thread. It gets a function that reads a measure at the page's present settings."""
        solved, load, summation = self.solved, self.state.load, self.state.summation

        def run(progress: Progress) -> Any:
            def read(name: str) -> Estimate:
                progress(0.0, "")
                return solved.estimate(name, load, summation)

            return work(read)

        self.later(run, show, "read", *shared)

    def record(self, found: Mapping[str, Estimate], curable: bool = True) -> None:
        """Note what is on show, and say how much of it is unreliable."""
        self.found, running = found, self.state.unfinished
        cure = self._cure()[0] if curable and self._missing() and not running else ""
        self.view.doubts.present(len(self._missing()), len(found), cure, running)

    def _missing(self) -> list[str]:
        return [name for name, estimate in self.found.items() if estimate.error is None]

    def _cure(self) -> tuple[str, Callable[[], None]]:
        """The label and the action of the button that may mend the unreliable values."""
        state, stored, missing = self.state, self.solved.terms, self._missing()
        more = min(round(1.5 * stored), limits().terms)
        if replace(state.summation, terms=None) != Summation() or (state.terms or more) < stored:
            return "Set all to auto", lambda: state.show(**vars(Summation()))
        if next_request(self.basis.solved, missing, [state.load], insist=True):
            return "Solve for this load", lambda: state.solve_here(missing, insist=True)
        return f"Use {more} terms" * (more > stored), lambda: state.show(terms=more)

    def subject(self) -> str:
        return subject(self.basis.solved.model, load=self.basis.load)

    def tables(self) -> Mapping[str, Table]:
        solved, _, load = self.basis
        return {self.title: listed(solved.model, [(name, load, e) for name, e in self.found.items()])}


class Lengths(_Reading[view.LengthsView]):
    title = "Queue length"
    kept: ClassVar = {"of": "lengths.of", "relation": "lengths.relation", "log": "lengths.log"}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.LengthsView(self.title))
        self.points: reading.Points | None = None

    def options(self) -> Mapping[str, Mapping[Any, str]]:
        return {"of": reading.variables(self.solved.model)}

    def update(self, changed: frozenset[str]) -> None:
        model, load, variable, relation = self.solved.model, self.state.load, self.view.of, self.view.relation

        def show(points: reading.Points) -> None:
            self.points = points
            plot, skipped = view.lengths_plot(points, variable, relation, self.view.log)
            self.view.chart.show(plot)
            meaning = reading.meaning(model, variable)
            self.view.say(f"The {meaning} at a random moment, at load {load:.6g}. {skipped}".strip())
            self.record(points.by_name)

        self.read(lambda read: reading.lengths(model, read, variable, relation), show, variable, relation)


class Waiting(_Reading[view.WaitingView]):
    title = "Waiting time"
    kept: ClassVar = {"of": "waiting.of", "log": "waiting.log"}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.WaitingView(self.title))
        self.points: reading.Points | None = None
        self.on("follow", lambda: state.solve_here(self._needed))

    @property
    def _needed(self) -> list[str]:
        return [f"P[{self.view.of}>0]", f"P[{self.view.of}>1]", f"E[{self.view.of}]"]

    def options(self) -> Mapping[str, Mapping[Any, str]]:
        return {"of": reading.times(self.solved.model)}

    def update(self, changed: frozenset[str]) -> None:
        model, load, variable, needed = self.solved.model, self.state.load, self.view.of, self._needed
        times = reading.times(model)
        self.view.line.visible = bool(times)
        if not times:
            return self._instead("This model does not determine the tail of the wait.")
        followed = any(model.measure(name).tagged_customers for name in needed)
        self.view.follower.visible = followed and not all(map(self.solved.stores, needed))
        if self.view.follower.visible:
            return self._instead(
                "The queue lengths do not give this tail. It takes a solve that follows a tagged customer."
            )
        if not self.state.require(needed):
            return self._instead("The tail is being solved.")

        def show(points: reading.Points) -> None:
            verb = "takes" if variable[0] == "W" else "take"
            caption = (
                f"The share of customers whose {times[variable]} {verb} longer than t, at load {load:.6g}."
            )
            short = any(estimate.status != "converged" for estimate in points.estimates)
            untried = load not in aimed_loads(self.solved, model.measure(needed[1]).name)
            self.view.follower.visible = followed and short and untried
            self.points = points
            self.view.say(caption)
            self.record(points.by_name, curable=not followed)
            self.view.chart.show(view.tail_plot(points, variable, self.view.log))

        self.read(lambda read: reading.tail(read, variable), show, variable)

    def _instead(self, caption: str) -> None:
        model, self.points = self.solved.model, None
        offered = [] if model.variables else model.offered_measures()
        means = [name for start in ("E[W", "E[S") for name in sorted(offered) if name.startswith(start)]
        names = {mean[2:-1]: [mean, "sd" + mean[1:]] for mean in means[:6]}

        def show(found: dict[str, Estimate]) -> None:
            self.view.instead(caption, {t: [found.get(name) for name in pair] for t, pair in names.items()})
            self.record(found)

        self.read(lambda read: {n: read(n) for pair in names.values() for n in pair if n in offered}, show)


class Joint(_Reading[view.JointView]):
    title = "Two queues together"
    kept: ClassVar = {"of": "joint.of", "log": "joint.log"}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.JointView())
        self.on("solve", lambda: state.require([reading.joint_name(*self._pair, 0, 0)]))

    @property
    def _pair(self) -> tuple[int, int]:
        i, j = map(int, self.view.of.split(","))
        return i, j

    def options(self) -> Mapping[str, Mapping[Any, str]]:
        model = self.solved.model
        pairs = itertools.combinations(range(model.queues), 2)
        unlike = {(model.group_of(i), model.group_of(j)): (i + 1, j + 1) for i, j in reversed(list(pairs))}
        label = functools.partial(view.queue_label, model)
        return {"of": {f"{i},{j}": f"{label(i)} and {label(j)}" for i, j in sorted(unlike.values())}}

    def update(self, changed: frozenset[str]) -> None:
        model = self.solved.model
        self.stop_reading()
        if model.queues < 2:
            self.record({})
            noun = "variable" if model.variables else "queue"
            return self.view.say(f"This model has one {noun}, so there are no joint lengths.")
        pair, needed = self._pair, reading.joint_name(*self._pair, 0, 0)
        # After a slow solve, the next one waits until the user asks for it.
        quick = self.solved.seconds < 5 and not self.state.unfinished
        if not (self.state.require([needed]) if quick else self.solved.stores(needed)):
            self.record({})
            return self.view.say(
                "These are not stored by default, so the model is solved once more.", ask=True
            )

        def show(columns: list[dict[str, Estimate]]) -> None:
            self.record({name: cell for column in columns for name, cell in column.items()})
            cells = [list(column.values()) for column in columns]
            plot, held = view.joint_plot(model, cells, pair, self.view.log)
            self.view.chart.show(plot)
            self.view.say(f"The probability of each pair of lengths. {held}", drawn=True)

        self.read(lambda read: reading.joint(model, read, pair), show, needed)


class Moments(_Reading[view.MomentsView]):
    title = "Moments"

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.MomentsView())

    def update(self, changed: frozenset[str]) -> None:
        variables = reading.variables(self.solved.model)
        names = [form.format(v) for v in variables for form in view.MOMENTS.values()]

        def show(found: dict[str, Estimate]) -> None:
            self.view.present(variables, found, self._explore)
            self.record(found)

        self.read(lambda read: {name: read(name) for name in names}, show)

    def _explore(self, name: str) -> None:
        self.state.show(measure=name)
        self.state.tab = "explore"


class DistributionsTab(Board):
    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self.lengths, self.joint = Lengths(state), Joint(state)
        self.waiting, self.moments = Waiting(state), Moments(state)
        self.shown = [self.lengths, self.joint, self.waiting, self.moments]

    def build(self) -> Viewable:
        cards = [card.build() for card in self.shown]
        return column(row(*cards[:2], grow=1.3), row(*cards[2:]))
