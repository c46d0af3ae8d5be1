"""The usual alternative: cut the queues off, build the generator with NumPy, solve it with SciPy.

Each chain uses what is known of its model: short queues get small bounds, and like servers sorted states.
"""

from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu


def stationary(size, sources, targets, rates, tolerance=None):
    """By sparse LU if `tolerance` is None, else by BiCGSTAB with a Gauss-Seidel preconditioner."""
    sources, targets, rates = map(np.concatenate, (sources, targets, rates))
    inflow = sparse.csr_array((rates, (targets, sources)), shape=(size, size))
    balance = (inflow - sparse.diags_array(np.bincount(sources, rates, size))).tocsr()
    if tolerance is None:
        factors = splu(balance[1:, 1:].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        p = np.append(1, factors.solve(-balance[1:, [0]].toarray().ravel()))
        return p / p.sum()
    sweep = splu(
        sparse.tril(balance, format="csc"), permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1
    )
    # The singular system is solved for a correction to a guess: pinning a state would slow the iteration.
    guess = np.full(size, 1 / size)
    residual = -(balance @ guess)
    change, failed = bicgstab(balance, residual, M=LinearOperator(balance.shape, sweep.solve), rtol=tolerance)
    if failed:
        raise ArithmeticError("BiCGSTAB did not converge")
    return (guess + change) / (guess + change).sum()


def polling(arrival_rates, service_rates, bounds, total, tolerance=None):
    """Cyclic 1-limited polling, at most `bounds[j]` at queue j and `total` in all. Gives E[N], states."""
    queues, shape = len(bounds), np.array(bounds) + 1
    grid = np.indices(shape).reshape(queues, -1).T
    grid = grid[grid.sum(axis=1) <= total]
    cell, served = np.nonzero(grid)
    n, served = np.vstack([grid[:1], grid[cell]]), np.append(0, served)  # state 0 is the empty system
    strides = queues * np.append(np.cumprod(shape[:0:-1])[::-1], 1)
    place, states = n @ strides, np.arange(len(n))
    index = np.zeros(queues * shape.prod(), np.int32)
    index[place + served] = states

    sources, targets, rates = [], [], []
    has_room = n.sum(axis=1) < total
    for j in range(queues):
        can = states[has_room & (n[:, j] < bounds[j])]
        sources.append(can)
        targets.append(index[place[can] + strides[j] + np.where(can == 0, j, served[can])])
        rates.append(np.full(len(can), arrival_rates[j]))
    following = served.copy()
    for step in range(queues - 1, 0, -1):
        other = (served + step) % queues
        following = np.where(n[states, other] > 0, other, following)
    sources.append(states[1:])
    targets.append(index[place - strides[served] + following][1:])
    rates.append(np.asarray(service_rates, float)[served[1:]])
    return stationary(len(n), sources, targets, rates, tolerance) @ n, len(n)


def shortest_queue(load, servers, longest, spread, tolerance=None):
    """Like servers on sorted states, with bounds on the longest queue and on its lead. Gives E[L], states."""
    steps = np.array([(0, *rest) for rest in combinations_with_replacement(range(spread + 1), servers - 1)])
    n = (np.arange(longest + 1)[:, None, None] + steps).reshape(-1, servers)
    n = n[n[:, -1] <= longest]
    strides = (longest + 1) ** np.arange(servers)[::-1]
    keys, states = n @ strides, np.arange(len(n))  # already in increasing order

    can = states[n[:, 0] < longest]
    last_shortest = (n[can] == n[can, :1]).sum(axis=1) - 1
    sources, changes, rates = [can], [strides[last_shortest]], [np.full(len(can), load)]
    for j in range(servers):
        first_of_its_length = n[:, j] > (n[:, j - 1] if j else 0)
        can = states[first_of_its_length]
        # At the bound on the lead, a longest queue loses the customer instead, which keeps the total right.
        too_far = (j == 0) & (n[can, -1] - n[can, 0] == spread)
        leaves = np.where(too_far, (n[can] < n[can, -1:]).sum(axis=1), j)
        sources.append(can)
        changes.append(-strides[leaves])
        rates.append((n[can] == n[can, j, None]).sum(axis=1) / servers)
    targets = [
        np.searchsorted(keys, keys[can] + change) for can, change in zip(sources, changes, strict=True)
    ]
    return np.array([stationary(len(n), sources, targets, rates, tolerance) @ n.sum(axis=1)]), len(n)
