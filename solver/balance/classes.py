"""Whether the states that a search has found communicate."""

import numpy as np

from psa_explorer.solver.engine.search import Search

# In a search that goes on, a class this large is taken to be the beginning of an endless one.
_LARGE_SHARE = 0.05


def recurrent_state(search: Search) -> tuple[int, ...]:
    """The first state to which the chain keeps returning: the start, unless that is left for good.

    Raises the rule's fault at a state that traps the chain, so that the steady state would depend on chance.
    """
    from scipy import sparse  # slow to import
    from scipy.sparse import csgraph

    size = search.expanded
    first, to, _, _ = search.moves(size)
    source = np.repeat(np.arange(size), np.diff(first))
    # One more state stands for all that have not been looked at.
    to = np.where(to < 0, size, to)
    graph = sparse.csr_array((np.ones(len(to)), (source, to)), (size + 1, size + 1))
    _, labels = csgraph.connected_components(graph, connection="strong")
    sizes, firsts = np.bincount(labels), np.unique(labels, return_index=True)[1]
    closed = np.setdiff1d(labels[:size], labels[source[labels[source] != labels[to]]])
    if search.complete:
        main, traps = closed[np.argmax(sizes[closed])], closed[sizes[closed] == 1]
        traps = traps if len(traps) else closed[closed != main]
    else:
        large = np.flatnonzero(sizes >= max(_LARGE_SHARE * size, 2))
        reach = {each: labels[csgraph.breadth_first_order(graph, firsts[each])[0]] for each in large}
        ends = [each for each in large if np.isin(large, reach[each]).sum() == 1]
        main, traps = ends[0] if ends else labels[0], np.array([*closed, *ends[1:]], int)
    if len(traps):
        raise search.fault(int(firsts[traps].min()))
    return tuple(search.states(firsts[main], firsts[main] + 1)[0].tolist())
