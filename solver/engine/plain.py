"""The power-series algorithm in plain NumPy. Read this first. The tests compare `recurrence.py` with it.

Symbols and equation numbers are those of J.P.C. Blanc, "A numerical approach to cyclic-service queueing models" (1990).

A move from one state to another happens at a rate times ρʲ, where ρ is the load: j is 1 for an arrival, and 0 for a
service. Let Q_j be the generator of the moves of power j. Then the balance equations (2.5) and (2.6) are

    p Q_0 + ρ p Q_1 + ρ² p Q_2 + … = 0.

Put ρ = θ / (1 + G − Gθ), which is (3.1), and expand the state probabilities in θ, as in (3.2):

    p(n) = θ^|n| Σ_k θᵏ b(k; n).

Here |n| is the order of state n: the least total power of ρ on a path to it from the empty state. In the paper that is
the number of customers, n_1 + … + n_s. Let U_m be the vector of the coefficients of θᵐ, so that
U_m(n) = b(m − |n|; n), and let Yʲ_m be the coefficient of θᵐ in ρʲ p. Equal powers of θ in the balance equations then
give a recurrence that is equivalent to (3.3):

    U_m Q_0 = −(Y¹_m Q_1 + Y²_m Q_2 + …).

The right side needs only earlier terms, because ρ has a factor θ. One of these equations follows from the others, so
the law of total probability (3.4) replaces that of the empty state: U_0 sums to 1, and every later U_m sums to 0.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psa_explorer.solver.base.errors import DoesNotDrain

State = tuple[int, ...]
Moves = Callable[[State], Iterable[tuple[State, Any, int]]]
Array = NDArray[Any]


def coefficients(
    moves: Moves, empty: State, M: int, G: Any = 0, number: Callable[[Any], Any] = float
) -> dict[State, Array]:
    """The power series of every state probability, up to θᴹ. The matrices are dense, so keep the chain small.

    Parameters
    ----------
    moves : callable
        ``moves(n)`` yields ``(target, rate, j)`` for each move out of state n, which happens at ``rate * ρ**j``.
    empty : tuple of int
        The state to which every other state leads at load 0.
    M : int
        The highest power of θ.
    G : number, default 0
        The parameter of the mapping (3.1). With G = 0, θ is the load itself.
    number : type, default float
        The type to compute in, such as `Fraction` or `Decimal`. G and the rates are converted to it.

    Returns
    -------
    dict
        For each state of order up to M, the coefficients of θ⁰ to θᴹ in its probability. Other states have only zeros.

    Examples
    --------
    In M/M/2, E[L] = 2ρ / (1 − ρ²). The series of a mean is a weighted sum over the states, as in (3.6):

    >>> from fractions import Fraction
    >>> def mm2(state):
    ...     (n,) = state
    ...     return [((n + 1,), 2, 1), ((n - 1,), min(n, 2), 0)]
    >>> p = coefficients(mm2, empty=(0,), M=5, number=Fraction)
    >>> print(*sum(n * p[n,] for n in range(6)))
    0 2 0 2 0 2
    """
    states, G = _states(moves, empty, M), number(G)
    Q = _matrices(moves, states, number)
    _check_draining(Q[0], states)

    # Column n of a matrix is the equation of state n. The last is the empty state's, which (3.4) replaces.
    left = Q[0].copy()
    left[:, -1] = number(1)

    # Y[j, m] is Yʲ_m. So Y[0] is U.
    Y = np.full((len(Q), M + 1, len(states)), number(0))
    for m in range(M + 1):
        right = np.full(len(states), number(0))
        if m > 0:
            for j in range(1, len(Q)):
                # By (3.1), (1 + G − Gθ) ρʲ p = θ ρʲ⁻¹ p. Take the coefficient of θᵐ on both sides.
                Y[j, m] = (Y[j - 1, m - 1] + G * Y[j, m - 1]) / (1 + G)
                right -= Y[j, m] @ Q[j]
        right[-1] = number(1 if m == 0 else 0)
        Y[0, m] = _solve(left.T, right)
    return dict(zip(states, Y[0].T, strict=True))


def _states(moves: Moves, empty: State, M: int) -> list[State]:
    """The states of order up to M, by Dijkstra's algorithm. The highest order comes first, and the empty state last."""
    orders: dict[State, int] = {}
    waiting = [(0, empty)]
    while waiting:
        order, n = heapq.heappop(waiting)
        if order <= M and n not in orders:
            orders[n] = order
            for target, rate, j in moves(n):
                if rate:
                    heapq.heappush(waiting, (order + j, target))
    return list(reversed(orders))


def _matrices(moves: Moves, states: list[State], number: Callable[[Any], Any]) -> list[Array]:
    """Q_0, Q_1, … on these states. A move to a state of higher order than M cannot affect the terms up to θᴹ."""
    index = {n: i for i, n in enumerate(states)}
    Q: dict[int, Array] = defaultdict(lambda: np.full((len(states), len(states)), number(0)))
    for n in states:
        for target, rate, j in moves(n):
            Q[j][index[n], index[n]] -= number(rate)
            if target in index:
                Q[j][index[n], index[target]] += number(rate)
    return [Q[j] for j in range(max(Q, default=0) + 1)]


def _check_draining(Q_0: Array, states: list[State]) -> None:
    """The equations have one solution if every state leads to the empty one at load 0."""
    leads_to, drains = Q_0 != 0, np.arange(len(states)) == len(states) - 1
    while (more := leads_to[:, drains].any(axis=1) & ~drains).any():
        drains |= more
    if not drains.all():
        raise DoesNotDrain(f"At load 0, the state {states[drains.argmin()]} does not lead to {states[-1]}.")


def _solve(A: Array, y: Array) -> Array:
    """The x with A x = y, by Gaussian elimination, since NumPy's own solver takes only floats.

    A chain that drains needs no pivoting. With the highest order first, A is nearly triangular already.
    """
    A, x = A.copy(), y.copy()
    for i in range(len(x)):
        for row in i + 1 + np.flatnonzero(A[i + 1 :, i]):
            factor = A[row, i] / A[i, i]
            A[row, i:] -= factor * A[i, i:]
            x[row] -= factor * x[i]
    for i in reversed(range(len(x))):
        x[i] = (x[i] - A[i, i + 1 :] @ x[i + 1 :]) / A[i, i]
    return x
