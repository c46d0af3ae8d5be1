"""What the tabs share: cards that refresh by themselves, and work that runs beside the page."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import panel as pn
import param
from panel.viewable import Viewable

from psa_explorer.app.jobs import explain
from psa_explorer.app.scheduler import READ
from psa_explorer.app.shared import Recent, serial
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import Tab
from psa_explorer.layouts.board import SHRINKING
from psa_explorer.layouts.cards import SectionsView, WorkView
from psa_explorer.layouts.plots.chart import Chart
from psa_explorer.layouts.plots.description import Plot
from psa_explorer.layouts.sheet import Sheet
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import subject
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.solver.solved import Solved

T = TypeVar("T")
V = TypeVar("V", bound=View)

_READ = Recent(400)


class Basis(NamedTuple):
    """The result, the measure and the load that a card's numbers belong to."""

    solved: Solved
    measure: str
    load: float


class Card(Tab, Generic[V]):
    """Ties one view to the page. It reads its numbers in another thread, and a lesson can show it alone."""

    #: The view's parameters that the page's link keeps, each with its key in the link. A change to one calls `update`.
    kept: ClassVar[Mapping[str, str]] = {}

    def __init__(self, state: PageState, view: V) -> None:
        super().__init__(state)
        self.view = view
        self._basis: Basis | None = None
        for sheet in view.layout.select(Sheet):
            sheet.guard = state.guarded
        for name, key in self.kept.items():
            self.on(name, lambda name=name, key=key: self.keep(key, getattr(view, name)))  # type: ignore[misc]

    @property
    def basis(self) -> Basis:
        """The basis of the numbers on the screen. It lags behind the page's state while `later` is at work."""
        return self._basis or Basis(self.solved, self.state.measure, self.state.load)

    def subject(self) -> str:
        solved, measure, load = self.basis
        return subject(solved.model, measure, load)

    def later(self, work: Callable[[Progress], T], show: Callable[[T], None], *shared: Hashable) -> None:
        """Runs `work` in another thread, and passes its result to `show`. Only the latest call's result is shown.

        `shared` lists what else the work depends on, besides the solved model, the load and the summation settings.
        If it is given, pages that ask for the same thing share one result.
        """
        state = self.state
        key = (type(self).__name__, serial(self.solved), state.load, state.summation, *shared)

        def once(progress: Progress) -> T:
            return _READ.find(key, lambda: work(progress)) if shared else work(progress)

        def shown(result: T) -> None:
            self._basis = basis
            show(result)

        basis = Basis(self.solved, state.measure, state.load)
        state.jobs.start(
            f"read {id(self)}",
            once,
            state.guarded(shown),
            kind=READ,
            failed=lambda error: state.tell(explain(error)),
        )

    def stop_reading(self) -> None:
        """Drop the call of `later` that is under way, if there is one."""
        self.state.jobs.cancel(f"read {id(self)}")

    def recall(self, key: str, default: T, allowed: Callable[[T], bool] = lambda value: True) -> T:
        """A setting from the page's link, if it is of the right kind."""
        value = self.state.memory.get(key)
        return value if type(value) is type(default) and allowed(value) else default  # type: ignore[return-value, arg-type]

    def build(self) -> Viewable:
        return self.view.layout

    def plots(self) -> Sequence[Plot]:
        return [chart.plot for chart in self.view.layout.select(Chart) if chart.visible]

    @property
    def form_model(self) -> Model:
        """The model in the sidebar's form. `solved` is of an earlier one while this is unstable or being solved."""
        if self.state.model is None:
            raise ModelError("The model in the sidebar has a mistake. Correct it first.")
        return self.state.model

    def model_to_vary(self, rescaled: bool) -> Model:
        """The model that a sweep or a search starts from. Unless it is `rescaled`, it has the rates in the form."""
        return (None if rescaled else self.state.shown_model()) or self.form_model

    def is_earlier(self, varied: Model) -> bool:
        """Whether the form has changed since `model_to_vary` gave this model."""
        return varied != self.state.model and varied.to_dict() != self.state.shown_draft

    def options(self) -> Mapping[str, Mapping[Any, str]]:
        """For each menu that depends on the model: its values, with their labels."""
        return {}

    def update(self, changed: frozenset[str]) -> None:
        """Give the view its results. Its parameters are up to date."""

    def refresh(self, changed: frozenset[str]) -> None:
        view = self.view
        for name, options in self.options().items():
            view.offer(name, options)
        for name, key in self.kept.items():
            parameter = view.param[name]
            if not isinstance(parameter, param.Selector):
                try:
                    view.put(**{name: self.recall(key, parameter.default)})
                except ValueError:  # out of its bounds
                    view.put(**{name: parameter.default})
            elif values := list(parameter.objects):
                usual = values[0] if parameter.default is None else parameter.default
                view.put(**{name: self.recall(key, usual, values.__contains__)})
        self.update(changed)

    def redraw(self) -> None:
        self.refresh(self.watches)

    def on(self, name: str, call: Callable[[], Any]) -> None:
        """Call when the user changes this parameter of the view, or presses its button."""
        self.view.on(name, self.state.guarded(call))

    def keep(self, key: str, value: Any) -> None:
        """Store a setting in the link, and show its effect."""
        self.state.remember(key, value)
        self.redraw()


class Board(Tab):
    """A tab made of cards, of which `shown` are kept up to date."""

    watches: ClassVar[frozenset[str]] = Tab.watches | {"draft", "stale", "solving", "overlays", "tab"}
    shown: Sequence[Tab] = ()

    def refresh(self, changed: frozenset[str]) -> None:
        for card in self.shown:
            if due := changed & card.watches:
                card.refresh(due)

    def cards(self) -> Sequence[Tab]:
        return self.shown


class Pages:
    """Shows one of several cards, each made when it is first wanted."""

    def __init__(self, state: PageState, kinds: dict[str, Callable[[PageState], Tab]]) -> None:
        self._state, self._kinds = state, kinds
        self._made: dict[str, tuple[Tab, Viewable]] = {}
        self._key: str | None = None
        self.layout = pn.Column(sizing_mode="stretch_both", styles=SHRINKING)

    def __getitem__(self, key: str) -> Any:
        if key not in self._made:
            card = self._kinds[key](self._state)
            self._made[key] = card, card.build()
        return self._made[key][0]

    def show(self, key: str, changed: frozenset[str]) -> Any:
        card = self[key]
        due = changed & card.watches if key == self._key else card.watches
        if key != self._key:
            self._key = key
            for name, (_, layout) in self._made.items():
                layout.visible = name == key
            if self._made[key][1] not in self.layout:
                self.layout.append(self._made[key][1])
        if due:
            card.refresh(due)
        return card


class Sections(Card[SectionsView]):
    """A tab with a row of buttons that choose among its cards."""

    watches: ClassVar[frozenset[str]] = Board.watches
    sections: ClassVar[tuple[tuple[str, str, Callable[[PageState], Tab]], ...]]

    def __init__(self, state: PageState) -> None:
        self.pages = Pages(state, {key: kind for key, _, kind in self.sections})
        super().__init__(
            state, SectionsView({key: title for key, title, _ in self.sections}, self.pages.layout)
        )

    def update(self, changed: frozenset[str]) -> None:
        self.card: Tab = self.pages.show(self.view.section, changed)

    def cards(self) -> Sequence[Tab]:
        return self.card.cards()


class Work:
    """A long job that the user starts, watches and can cancel. `changed` hears when it starts and ends."""

    def __init__(self, state: PageState, view: WorkView, changed: Callable[[], None] = lambda: None) -> None:
        self._state, self._view, self._channel = state, view, f"work {id(self)}"
        self._changed = state.guarded(changed)
        self.running = False
        view.on("cancel", self.cancel)

    def start(self, work: Callable[[Progress], T], done: Callable[[T], None], at: float = 0.0) -> None:
        """`at` is where the bar starts, for one of several jobs in a row."""

        def finish(result: T) -> None:
            self.running = False
            done(result)
            if not self.running:
                self.cancel()

        def report(fraction: float, text: str) -> None:
            self._view.present((fraction, text))

        self.running = True
        report(at, "Working")
        self._state.jobs.start(
            self._channel, work, self._state.guarded(finish), failed=self.fail, progress=report
        )
        self._changed()

    def fail(self, error: Exception) -> None:
        self.reset(explain(error))
        self._changed()

    def reset(self, problem: str = "") -> None:
        self._state.jobs.cancel(self._channel)
        self.running = False
        self._view.present(None, problem)

    def cancel(self) -> None:
        self.reset()
        self._changed()
