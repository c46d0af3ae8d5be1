"""The tabs after Explore, in order. A tab's module is imported when the tab is first opened."""

from collections.abc import Callable
from typing import NamedTuple

from psa_explorer.solver.solved import Solved


class Entry(NamedTuple):
    key: str  # stored in links: never rename one
    title: str
    hint: str
    target: str  # "module:Class", a subclass of psa_explorer.app.tab.Tab
    offered: Callable[[Solved], bool] = lambda solved: True


def _entry(title: str, hint: str, offered: Callable[[Solved], bool] = lambda solved: True) -> Entry:
    return Entry(title.lower(), title, hint, f"{__name__}.{title.lower()}:{title}Tab", offered)


TABS: tuple[Entry, ...] = (
    _entry("Tune", "What limits the digits, and what G and the epsilon order do"),
    _entry("Distributions", "Queue lengths, alone and together, and the tail of the wait"),
    _entry(
        "Expansions",
        "Place expansion points, and see how far each reaches",
        lambda solved: solved.model.finite,
    ),
    _entry("Compare", "Other models on one plot, sweeps, targets, and the best schedule"),
    _entry("Check", "Conservation laws, simulation and the direct solution"),
    _entry("Algorithm", "How each coefficient is found, state by state"),
    _entry("Learn", "Lessons, and the papers' tables beside what is computed here"),
)
