"""The tabs after Explore, in order. A tab's module is imported when the tab is first opened."""

from collections.abc import Callable
from typing import NamedTuple

from psa_explorer.solver.solved import Solved


class Entry(NamedTuple):
    key: str  # stored in links: never rename one
    title: str
    target: str  # "module:Class", a subclass of psa_explorer.app.tab.Tab
    offered: Callable[[Solved], bool] = lambda solved: True


def _entry(title: str, offered: Callable[[Solved], bool] = lambda solved: True) -> Entry:
    return Entry(title.lower(), title, f"{__name__}.{title.lower()}:{title}Tab", offered)


TABS: tuple[Entry, ...] = (
    _entry("Tune"),
    _entry("Distributions"),
    _entry("Expansions", lambda solved: solved.model.finite),
    _entry("Compare"),
    _entry("Check"),
    _entry("Algorithm"),
    _entry("Learn"),
)
