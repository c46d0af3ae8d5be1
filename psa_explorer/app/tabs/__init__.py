"""The tabs after Explore, in order. A tab's module is imported when the tab is first opened."""

from collections.abc import Callable
from typing import NamedTuple

from solver.solved import Solved


class Entry(NamedTuple):
    key: str  # stored in links: never rename one
    title: str
    hint: str
    target: str  # "module:Class", a subclass of psa_explorer.app.tab.Tab
    offered: Callable[[Solved], bool] = lambda solved: True


TABS: tuple[Entry, ...] = ()
