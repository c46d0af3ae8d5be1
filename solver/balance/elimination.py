"""Solve the balance equations of a finite chain by sparse elimination. Small probabilities keep their digits."""

import math
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse import csgraph, linalg

from psa_explorer.solver.balance.blas import one_blas_thread
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.gth import steady_state
from psa_explorer.solver.engine.precision import add_product

_FULL_PRECISION = 2e-15
_MOST_GTH_STEPS = 1e10  # some ten seconds


def _factored(matrix: Any) -> Any:
    """Pivoting would undo the ordering, and a diagonally dominant matrix needs none. Relaxed supernodes can
    multiply the fill of these chains several times."""
    return linalg.splu(matrix, "MMD_AT_PLUS_A", 0, relax=1, panel_size=4, options={"SymmetricMode": True})


@njit(cache=True, nogil=True)
def _imbalance(first: Ints, source: Ints, rate: Floats, vector: Floats) -> Floats:
    """Each state's inflow less its outflow. Each flow is counted exactly at both ends, unlike in the matrix."""
    net = np.zeros(len(vector), np.complex128)
    for to in range(len(vector)):
        for e in range(first[to], first[to + 1]):
            if source[e] != to:
                held = complex(vector[source[e]], 0.0)
                net[to] = add_product(net[to], rate[e], held)
                net[source[e]] = add_product(net[source[e]], -rate[e], held)
    return net.real + net.imag


def _without_subtraction(matrix: Any) -> Floats | None:
    """The steady state by GTH elimination within the narrowest band. None if even that band is too wide."""
    order = csgraph.reverse_cuthill_mckee(matrix)
    moves, size = sparse.coo_array(matrix[order][:, order].T), len(order)
    band = int(abs(moves.row - moves.col).max(initial=1))
    if size * band**2 > _MOST_GTH_STEPS or 16 * size * band > limits().memory / 2:
        return None
    # Rows that overlap in memory, so that only the band takes room.
    stored = np.zeros((2 * band + 1) * (size + 1))
    rates = np.lib.stride_tricks.as_strided(stored[band:], (size, size), (2 * band * 8, 8))
    rates[moves.row, moves.col] = moves.data
    vector = np.empty(size)
    vector[order] = steady_state(rates, band)
    return vector if np.isfinite(vector).all() else None


class Elimination:
    """LU with one likely state pinned."""

    converged, iterations = True, 0

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix.tocsr()
        # The relative error of the steady state, which is refined, and of any other solution, which is not.
        self.first_rounding = self.rounding = math.inf
        self.residues: list[float] = []

    def _pinned_solution(self, right: Floats) -> Floats:
        solution = np.zeros(len(right))
        solution[self._others] = self._lu.solve(right[self._others])
        return solution

    def _refined(self, pinned: int) -> Floats:
        matrix, vector = self.matrix, np.eye(1, self.matrix.shape[0], pinned)[0]
        self._others, changes = vector == 0, [math.inf]
        self._lu = _factored(matrix[self._others][:, self._others].tocsc())
        vector += self._pinned_solution(-(matrix @ vector))
        while len(changes) < 12:
            change = self._pinned_solution(-_imbalance(matrix.indptr, matrix.indices, matrix.data, vector))
            vector += change
            changes.append(
                float(np.nan_to_num(abs(change) / np.maximum(abs(vector), 1e-280), nan=np.inf).max())
            )
            if not _FULL_PRECISION < changes[-1] < changes[-2] / 4:
                break
        self.rounding, self.first_rounding = (2 * changes[k] + _FULL_PRECISION for k in (1, -1))
        return vector

    @one_blas_thread()
    @np.errstate(all="ignore")
    def stationary(self, guess: Floats) -> Floats:
        likely = vector = guess
        self.residues.append(0.0)
        for shift in (0, 1e-7, 1e-12):
            try:
                if shift:  # the pinned state was too rare; a step of inverse iteration finds a likely one
                    shifted = sparse.diags_array(-shift * self.matrix.diagonal()) - self.matrix
                    likely = abs(_factored(shifted.tocsc()).solve(likely / likely.max()))
                vector = self._refined(int(np.argmax(likely)))
            except RuntimeError:  # singular to working precision
                continue
            if self.first_rounding < 1e-12 and vector.max() < 1e3:
                return vector
        if not self.first_rounding < 1e-12 and (safe := _without_subtraction(self.matrix)) is not None:
            self.first_rounding, self.rounding = 20 * _FULL_PRECISION, math.inf
            return safe
        self.converged = self.first_rounding < 1e-4
        self.residues[0] = 0.0 if self.converged else math.inf
        return vector if self.converged else guess

    @one_blas_thread()
    def solve(self, right: Floats) -> Floats:
        self.residues.append(0.0)
        self.converged = self.rounding < 1e-4
        return self._pinned_solution(right) if self.converged else np.zeros(len(right))
