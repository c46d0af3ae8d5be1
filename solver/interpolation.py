"""Values between solved loads, for the networks whose series is in γ and so holds at one load only."""

import numpy as np

from solver.rule import Floats

_MOST_NODES = 11
_MARGIN = 4.0


def nodes_between(low: float, high: float, count: int, own: float) -> Floats:
    """Chebyshev points, with the nearest moved onto the model's own load."""
    nodes = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    nodes[[0, -1]] = low, high
    nearest = int(np.argmin(abs(nodes - own)))
    if 0 < nearest < count - 1:
        nodes[nearest] = own
    return nodes


def interpolate(nodes: Floats, values: Floats, errors: Floats, loads: Floats) -> tuple[Floats, Floats]:
    """Polynomials through ever more of the nearest nodes; each load takes the one whose error is least.

    That error is the last two changes of the polynomial, with a margin, plus what the nodes' own errors can add.
    """
    usable = np.isfinite(values) & np.isfinite(errors)
    nodes, values, errors = nodes[usable], values[usable], errors[usable]
    best, error = np.full(len(loads), np.nan), np.full(len(loads), np.inf)
    if len(nodes) < 4:
        return best, error
    near = np.argsort(abs(loads[:, None] - nodes), axis=1)[:, :_MOST_NODES]
    x, weights, found = nodes[near], np.ones(near.shape), []
    for k in range(near.shape[1]):
        # Lagrange's weights, updated for node k.
        weights[:, :k] *= ((loads - x[:, k])[:, None]) / (x[:, :k] - x[:, k, None])
        weights[:, k] = np.prod((loads[:, None] - x[:, :k]) / (x[:, k, None] - x[:, :k]), axis=1)
        found.append((weights * values[near])[:, : k + 1].sum(axis=1))
        if k >= 3:
            change = abs(found[k] - found[k - 1]) + abs(found[k] - found[k - 2])
            here = _MARGIN * change + (abs(weights) * errors[near])[:, : k + 1].sum(axis=1)
            best, error = np.where(here < error, found[k], best), np.minimum(here, error)
    return best, np.where((nodes.min() <= loads) & (loads <= nodes.max()), error, np.inf)
