"""Values between solved loads, for the methods that hold at one load only."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats

_MOST_NODES = 14
# An interpolant is judged by how far it has moved as each of this many last nodes was added.
_CHANGES = 4
# Safety factors on the last changes of an interpolant. The calibration's row "from the curve" tests them.
_MARGIN, _FEW_DIGITS_MARGIN = 8.0, 10
_ALMOST_ZERO = 1e-4
# An interpolant that stands still by chance can state an error some 50 times too small, as tails of M/M/c show.
# So the comparison of the two kinds widens an error by at most this factor.
_MOST_LUCK = 100


def nodes_between(low: float, high: float, count: int, own: float) -> Floats:
    """Chebyshev points, with the nearest moved onto the model's own load."""
    nodes = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    nodes[[0, -1]] = low, high
    nearest = int(np.argmin(abs(nodes - own)))
    if 0 < nearest < count - 1:
        nodes[nearest] = own
    return nodes


def _neville(x: Floats, y: Floats, at: Floats, rational: bool) -> Floats:
    """Entry k: the interpolant through the first k + 1 points, as a polynomial or by Bulirsch and Stoer's fractions.

    The last axis runs over the points.
    """
    found, before = [y[..., 0]], np.zeros_like(y)
    for k in range(1, x.shape[-1]):
        left, right = y[..., :-1], y[..., 1:]
        ratio = (at - x[..., :-k]) / (at - x[..., k:])
        bend = 1 - (right - left) / (right - before[..., 1 : y.shape[-1]]) if rational else 1
        step = (right - left) / (ratio * bend - 1)
        before, y = y, right + np.where(np.isfinite(step), step, 0)
        found.append(y[..., 0])
    return np.stack(found, axis=-1)


def interpolate(nodes: Floats, values: Floats, errors: Floats, loads: Floats) -> tuple[Floats, Floats]:
    """Interpolants through ever more of the nearest nodes; each load takes the one whose error is least.

    That error is the last few changes of the interpolant, with a margin, plus what each node's own error moves it.
    The distance between the best polynomial and the best fraction is added, up to a limit.
    """
    usable = np.isfinite(values) & np.isfinite(errors)
    nodes, values, errors = nodes[usable], values[usable], errors[usable]
    if len(nodes) <= _CHANGES:
        return np.full(len(loads), np.nan), np.full(len(loads), np.inf)
    near = np.argsort(abs(loads[:, None] - nodes), axis=1)[:, :_MOST_NODES]
    # The values, and then the values with one node at a time moved by its error.
    moved = values[near] + np.eye(near.shape[1] + 1, near.shape[1], -1)[:, None, :] * errors[near]
    with np.errstate(all="ignore"):
        found = np.stack(
            [_neville(nodes[near], moved, loads[:, None], rational) for rational in (False, True)]
        )
        lines = found[:, 0, :, _CHANGES:]
        earlier = [found[:, 0, :, _CHANGES - k : -k] for k in range(1, _CHANGES + 1)]
        change = abs(lines - np.array(earlier)).max(axis=0)
        inherited = abs(found[:, 1:, :, _CHANGES:] - lines[:, None]).sum(axis=1)
        bands = _MARGIN * change + np.maximum(inherited, errors[near[:, :2]].max(axis=1, keepdims=True))
        # A fraction through a node that is almost 0 collapses to 0, and stays there however many nodes are added.
        sizes = abs(values[near])
        collapses = np.minimum.accumulate(sizes, axis=1) < _ALMOST_ZERO * sizes[:, :2].max(
            axis=1, keepdims=True
        )
        bands[1, collapses[:, _CHANGES:]] = np.inf
        # An interpolant with few digits may have missed a sharp turn between the nodes.
        bands *= (
            1
            + _FEW_DIGITS_MARGIN
            * np.fmin(bands / abs(values[near[:, :2]]).max(axis=1, keepdims=True), 1) ** 0.5
        )
        bands = np.nan_to_num(bands, nan=np.inf, posinf=np.inf)
        best = bands.argmin(axis=2, keepdims=True)
        (polynomial, fraction), bands = (np.take_along_axis(each, best, 2)[..., 0] for each in (lines, bands))
        # Among so many interpolants, one may stand still by chance. The best of the other kind then differs from it.
        apart = np.where(np.isfinite(bands).all(axis=0), abs(polynomial - fraction), np.inf)
    band = bands.min(axis=0)
    error = band + np.minimum(_MARGIN * apart, _MOST_LUCK * band)
    inside = (nodes.min() <= loads) & (loads <= nodes.max())
    return np.where(bands[1] < bands[0], fraction, polynomial), np.where(inside, error, np.inf)
