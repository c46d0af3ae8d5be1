"""What a tab of the app must provide."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.export.script import Call
from psa_explorer.export.tables import Table
from psa_explorer.layouts.plots.description import Plot
from psa_explorer.solver.solved import Solved

#: The parameters of the page's state on which an estimate depends.
RESULT = frozenset({"solved", "measure", "load", "G", "order", "terms", "pole"})


class Tab:
    """A tab is made when it is first opened, and only the visible one is refreshed.

    It never watches the state itself. It is not made before the page has a result.
    """

    #: The state's parameters whose change calls `refresh`.
    watches: ClassVar[frozenset[str]] = RESULT

    def __init__(self, state: PageState) -> None:
        self.state = state

    @property
    def solved(self) -> Solved:
        assert self.state.solved is not None
        return self.state.solved

    def build(self) -> Viewable:
        """The tab's layout, still empty of results. Called once."""
        raise NotImplementedError

    def refresh(self, changed: frozenset[str]) -> None:
        """Update the layout in place; `changed` is what has changed since the last call, at first all."""

    # What the Export menu offers. All of it comes from what is on the screen, and none of it is read afresh.

    def cards(self) -> Sequence[Tab]:
        """The parts on show, each with exports of its own."""
        return [self]

    def subject(self) -> str:
        """The model, the measure and the load that the plots and tables are of."""
        return ""

    def plots(self) -> Sequence[Plot]:
        """The plots on show."""
        return []

    def tables(self) -> Mapping[str, Table]:
        """The numbers on show, by title. A table with a plot's name is listed beside that plot."""
        return {}

    def call(self) -> Call | None:
        """The library's call that gave the result on show, if the user started one."""
        return None
