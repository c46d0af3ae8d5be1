"""Values between a few noisy ones, such as simulations at some loads."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats

# Safety factors on the cubic's last term and on its bend. A kink between two nodes lies up to three bends from the
# cubic if the nodes are even, and four if their spacing doubles there.
_LAST_TERM_MARGIN, _BEND_MARGIN = 2.0, 4.0


def _lagrange(nodes: Floats, at: float) -> Floats:
    """The weight of each node's value."""
    others = ~np.eye(len(nodes), dtype=bool)
    return np.prod(np.where(others, (at - nodes) / np.where(others, nodes[:, None] - nodes, 1), 1), axis=1)


def bridge(nodes: Floats, values: Floats, errors: Floats, at: float, widest: float) -> tuple[float, float]:
    """The cubic through the four nodes round a point, and its error. The nodes must be sorted.

    A higher degree would only magnify the noise. No claim is made outside the nodes, or across a gap over `widest`.
    """
    right = int(np.searchsorted(nodes, at))
    if len(nodes) < 4 or not 0 < right < len(nodes) or nodes[right] - nodes[right - 1] > widest:
        return np.nan, np.inf
    first = min(max(right - 2, 0), len(nodes) - 4)

    def through(low: int, count: int) -> float:
        return float(_lagrange(nodes[low : low + count], at) @ values[low : low + count])

    cubic, line = through(first, 4), through(right - 1, 2)
    last_term = max(abs(cubic - through(low, 3)) for low in (first, first + 1))
    inherited = abs(_lagrange(nodes[first : first + 4], at)) @ errors[first : first + 4]
    return cubic, float(inherited + _LAST_TERM_MARGIN * last_term + _BEND_MARGIN * abs(cubic - line))
