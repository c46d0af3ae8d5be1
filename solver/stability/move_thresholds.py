"""Find where a chain's moves last change their form, by searching its states along each axis."""

import math

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import LARGEST_ENTRY, Search
from psa_explorer.solver.measures.thresholds import last_threshold

_MOST_STATES, _HIGHEST_ORDER = 40_000, 3000


def threshold_of_moves(rule: Rule) -> float:
    """One queue at a time grows, while the others hold at most one customer; and then all grow together."""
    axes = [[LARGEST_ENTRY if i == j else 1 for i in range(rule.queues)] for j in range(rule.queues)]
    searches = [(Search(rule, bounds), True) for bounds in axes] + [(Search(rule), False)]
    return max(_last_change(search, along_axis) for search, along_axis in searches)


def _last_change(search: Search, along_axis: bool) -> float:
    """Along an axis, the states of each order and their rates are summed. Elsewhere the number of states has a pattern
    of its own, so only the fastest and the slowest rate so far are watched."""
    search.extend(_HIGHEST_ORDER, lambda: None, _MOST_STATES)
    if search.complete or search.level < 30:
        return 0.0 if along_axis or search.complete else float(search.level)
    first, _, rates, powers = search.moves(search.size)
    sources, last_states = np.repeat(np.arange(search.size), np.diff(first)), search.level_end - 1
    orders = np.searchsorted(last_states, np.arange(search.size))
    signs: list[Floats] = [np.bincount(orders).astype(float)] if along_axis else []
    for moves in (powers == 0, powers > 0):
        leaving = np.bincount(sources[moves], rates[moves], search.size)
        if along_axis:
            signs.append(np.bincount(orders, leaving).astype(float))
        else:
            slowest = np.minimum.accumulate(np.where(leaving > 0, leaving, leaving.max()))
            signs += [np.maximum.accumulate(leaving)[last_states], slowest[last_states]]
    last = max(last_threshold(np.arange(search.level + 1.0), sign) for sign in signs)
    return math.inf if last > 0.9 * search.level else last
