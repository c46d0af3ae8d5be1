"""What the tabs share: cards that refresh by themselves, and work that runs beside the page."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import panel as pn
from panel.viewable import Viewable

from psa_explorer.app.jobs import explain
from psa_explorer.app.lanes import Lanes
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import Tab
from psa_explorer.layouts.sheet import Node, Sheet, button, el, note, segments
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError

T = TypeVar("T")

# Reading many estimates from stored coefficients has lanes of its own, so that it never waits for a solve.
_READING = Lanes(quick=1, long=2, allowance=0.5)


class Card(Tab):
    """One surface of a tab. A lesson can show it alone."""

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self._reading = state.jobs.beside(_READING)

    def sheet(self, *, fill: bool = False, **options: Any) -> Sheet:
        return Sheet(fill=fill, failed=self.complain, **options)

    def complain(self, error: Exception) -> None:
        self.state.tell(explain(error))

    def later(self, work: Callable[[Progress], T], show: Callable[[T], None]) -> None:
        """Compute off the event loop. Only the latest call's result is shown."""
        self._reading.start("read", work, held(show, self.complain), failed=self.complain)

    def recall(self, key: str, default: T, allowed: Callable[[T], bool] = lambda value: True) -> T:
        """A setting from the page's link, if it is of the right kind."""
        value = self.state.memory.get(key)
        return value if type(value) is type(default) and allowed(value) else default  # type: ignore[return-value, arg-type]

    def redraw(self) -> None:
        self.refresh(self.watches)

    def keep(self, key: str) -> Callable[[Any], None]:
        """A handler that stores a setting in the link and shows its effect."""

        def store(value: Any) -> None:
            self.state.remember(key, value)
            self.redraw()

        return store


class Board(Card):
    """A tab made of cards, of which `shown` are kept up to date."""

    watches: ClassVar[frozenset[str]] = Card.watches | {"stale", "overlays", "tab"}
    shown: Sequence[Tab] = ()

    def refresh(self, changed: frozenset[str]) -> None:
        for card in self.shown:
            if due := changed & card.watches:
                card.refresh(due)


class Pages:
    """Shows one of several cards, each made when it is first wanted."""

    def __init__(self, state: PageState, kinds: dict[str, Callable[[PageState], Tab]]) -> None:
        self._state, self._kinds = state, kinds
        self._made: dict[str, tuple[Tab, Viewable]] = {}
        self._key: str | None = None
        self.layout = pn.Column(sizing_mode="stretch_both", styles={"min-width": "0"})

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


class Sections(Board):
    """A tab with a row of buttons that choose among its cards."""

    key: ClassVar[str]
    sections: ClassVar[tuple[tuple[str, str, Callable[[PageState], Tab]], ...]]

    def build(self) -> Viewable:
        self.menu = self.sheet(margin=5, styles={"flex": "none"})
        self.pages = Pages(self.state, {key: kind for key, _, kind in self.sections})
        return pn.Column(self.menu, self.pages.layout, sizing_mode="stretch_both")

    def refresh(self, changed: frozenset[str]) -> None:
        titles = {key: title for key, title, _ in self.sections}
        chosen = self.recall(self.key, next(iter(titles)), titles.__contains__)
        self.menu.write(el(".row.sections", segments("Section", titles, chosen, self.keep(self.key))))
        self.card = self.pages.show(chosen, changed)

    def table(self) -> Any:
        return self.card.table()


def held(call: Callable[..., None], failed: Callable[[Exception], None]) -> Callable[..., None]:
    """The call, with its updates sent as one message, and with a sentence in place of a traceback."""

    def run(*arguments: Any) -> None:
        try:
            with pn.io.hold():
                call(*arguments)
        except Exception as error:
            failed(error)

    return run


class Work:
    """A long job that the user starts, watches and can cancel."""

    def __init__(self, card: Card, channel: str, changed: Callable[[], None]) -> None:
        self._jobs, self._channel = card.state.jobs, f"{channel}-{id(self)}"
        self._changed, self._complain = held(changed, card.complain), card.complain
        self.progress: tuple[float, str] | None = None
        self.problem = ""

    def start(self, work: Callable[[Progress], T], done: Callable[[T], None], at: float = 0.0) -> None:
        """`at` is where the bar starts, for one of several jobs in a row."""

        def finish(result: T) -> None:
            self.progress = None
            done(result)
            self._changed()

        self.progress, self.problem = (at, "Working"), ""
        self._jobs.start(
            self._channel, work, held(finish, self._complain), failed=self.fail, progress=self._report
        )
        self._changed()

    def fail(self, error: Exception) -> None:
        self.progress, self.problem = None, explain(error)
        self._changed()

    def reset(self) -> None:
        self._jobs.cancel(self._channel)
        self.progress, self.problem = None, ""

    def cancel(self) -> None:
        self.reset()
        self._changed()

    def _report(self, fraction: float, text: str) -> None:
        self.progress = fraction, text
        self._changed()

    def status(self) -> Node | None:
        """The progress bar with its Cancel button, or why the job failed."""
        if self.progress is None:
            return note(self.problem, "bad")
        fraction, text = self.progress
        bar = el("progress", max=1, value=f"{fraction:.3f}", aria_label="Progress")
        stop = button("Cancel", self.cancel, key="Cancel " + self._channel.partition("-")[0])
        return el(".row", bar, el("span.doing", text, role="status"), stop)


def number(
    label: str, text: str, low: float = -math.inf, high: float = math.inf, *, whole: bool = False
) -> float:
    """A number that the user typed. The ModelError names the field and the cure."""
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        cure = "Write decimals with a point." if "," in text else "Give a number."
        raise ModelError(f"{label}: {text[:20]!r} is not a number. {cure}") from None
    if not (math.isfinite(value) and low <= value <= high) or (whole and value % 1):
        span = (
            f" from {low:g} to {high:g}"
            if high < math.inf
            else f" of {low:g} or more"
            if low > -math.inf
            else ""
        )
        raise ModelError(
            f"{label}: {text[:20]} will not do. Give a {'whole' if whole else 'finite'} number{span}."
        )
    return value


def numbers(label: str, text: str, low: float = 0.0, high: float = math.inf) -> list[float]:
    """A list such as "1, 2.5 4". A comma between two digits could be a decimal comma, and is refused."""
    return [
        number(label, part.strip(","), low, high)
        for part in text.replace(";", " ").split()
        if part.strip(",")
    ]
