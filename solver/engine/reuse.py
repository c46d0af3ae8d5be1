"""Keep the last search, so that a model with other rates or another G need not search again."""

from collections import deque

from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import Search

_LARGEST_KEPT = 128 * 2**20
# Taking from a deque is atomic, so two solves never hold the same search.
_spare: deque[Search] = deque(maxlen=1)


def search_for(rule: Rule) -> Search:
    try:
        search = _spare.pop()
    except IndexError:
        return Search(rule)
    return search if search.adopt(rule) else Search(rule)


def keep(search: Search) -> None:
    """Hand in a search that its user has finished with."""
    if search.nbytes <= _LARGEST_KEPT:
        _spare.append(search)


def forget() -> None:
    _spare.clear()
