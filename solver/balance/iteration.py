"""Solve the balance equations of a finite chain by iteration, for chains too wide for elimination."""

import math
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse
from scipy.linalg import norm  # unlike NumPy's, it does not underflow on tiny entries
from scipy.sparse import linalg

from psa_explorer.solver.balance.blas import one_blas_thread
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import OutOfTime, Tick

JACOBI_WEIGHT = 0.9


@njit(cache=True, nogil=True)
def _substitute(first: Ints, column: Ints, weight: Floats, vector: Floats, backward: bool) -> None:
    """Solve (I − T) y = vector in place, for a strictly triangular T: one Gauss-Seidel pass."""
    n = len(vector)
    for step in range(n):
        i = np.uint64(n - 1 - step if backward else step)
        total = vector[i]
        for e in range(np.uint64(first[i]), np.uint64(first[i + np.uint64(1)])):
            total += weight[e] * vector[np.uint64(column[e])]
        vector[i] = total


class Iteration:
    """Works on the flows out of the states, for which the equations read (I − L − U) y = b.

    The default is BiCGSTAB, preconditioned by symmetric Gauss-Seidel in Eisenstat's form. The other is the weighted
    Jacobi iteration of Evdokimova et al., (9). The equations are singular, but neither method minds.
    """

    rounding = first_rounding = 2e-15

    def __init__(self, matrix: Any, tolerance: float, jacobi: bool, tick: Tick) -> None:
        self._leaving = -matrix.diagonal()
        jumps = matrix @ sparse.diags_array(1 / self._leaving)
        self._lower, self._upper = sparse.tril(jumps, -1, "csr"), sparse.triu(jumps, 1, "csr")
        self._tolerance, self._tick = tolerance, tick
        self._improve = self._jacobi if jacobi else self._bicgstab
        self.converged, self.iterations = True, 0
        self.residues: list[float] = []

    def _gauss_seidel(self, triangle: Any, vector: Floats) -> Floats:
        _substitute(triangle.indptr, triangle.indices, triangle.data, vector, triangle is self._upper)
        return vector

    def _apply(self, flows: Floats) -> Floats:
        return np.asarray(flows - self._lower @ flows - self._upper @ flows)

    def _count(self) -> None:
        self.iterations += 1
        self._tick()

    def _jacobi(self, residual: Floats, reduction: float) -> Floats:
        change, goal = np.zeros(len(residual)), reduction * abs(residual).sum()
        for _ in range(100_000):
            left = residual - self._apply(change)
            if abs(left).sum() <= goal:
                break
            change += JACOBI_WEIGHT * left
            self._count()
        return change

    def _bicgstab(self, residual: Floats, reduction: float) -> Floats:
        def preconditioned(vector: Floats) -> Floats:
            self._count()
            back = self._gauss_seidel(self._upper, vector.copy())
            result = self._gauss_seidel(self._lower, vector - back)
            result += back
            return result

        operator = linalg.LinearOperator((len(residual),) * 2, matvec=preconditioned, dtype=float)
        right = self._gauss_seidel(self._lower, residual.copy())
        size = norm(right, check_finite=False)  # SciPy's tests for a breakdown are absolute
        with np.errstate(all="ignore"):
            change, failed = linalg.bicgstab(operator, right / size, rtol=reduction, maxiter=1000)
            if failed or not np.isfinite(change).all():
                change, _ = linalg.gcrotmk(operator, right / size, rtol=reduction, maxiter=100, m=12, k=6)
        return self._gauss_seidel(self._upper, change * size)

    def _refine(self, flows: Floats, right: Floats, null: Floats | None) -> Floats:
        """Correct until a correction is small. The last one measures the error that is left."""
        residue, reduction = math.inf, max(self._tolerance / 30, 1e-9)
        try:
            for _ in range(8):
                residual = right - self._apply(flows)
                direction = abs(flows) if null is None else null
                residual -= residual.sum() / direction.sum() * direction  # what rounding put out of range
                if not residual.any():
                    residue = 0.0
                    break
                change = self._improve(residual, reduction)
                flows = flows + change
                size, before = abs(flows / self._leaving).sum(), residue
                residue = abs(change / self._leaving).sum() / size
                if residue <= self._tolerance or not residue < before / 2:
                    break
                expected = residue * reduction
                reduction = min(0.02, max(self._tolerance / (30 * expected), 1e-9))
        except OutOfTime:
            pass
        self.converged = self.converged and residue <= max(self._tolerance, 1e-11)
        size = 1.0 if null is None else abs(flows / self._leaving).sum()
        self.residues.append(float(residue * size) if residue < 1 else math.inf)
        return flows

    def _iterated(self, guess: Floats) -> Floats:
        flows = guess * self._leaving
        for _ in range(3):
            flows = self._gauss_seidel(
                self._upper, self._lower @ self._gauss_seidel(self._lower, self._upper @ flows)
            )
        flows = self._refine(flows / flows.sum(), np.zeros(len(guess)), None)
        return np.asarray(flows / (flows / self._leaving).sum())

    @one_blas_thread()
    def stationary(self, guess: Floats) -> Floats:
        flows = self._iterated(guess)
        self._null = abs(flows)
        if self.converged:
            # If parts of the chain hardly communicate, small corrections prove nothing: the answer keeps the
            # guess's division between them. A start from the far corner then ends somewhere else.
            other = self._iterated(np.eye(1, len(guess), len(guess) - 1)[0] + 1e-3 / len(guess))
            apart = float(abs((flows - other) / self._leaving).sum())
            self.residues[-2:] = [max(self.residues[-2], apart if apart < 1e-6 else math.inf)]
            self.converged = apart < 30 * max(self._tolerance, 1e-11)
        return np.asarray(flows / self._leaving)

    @one_blas_thread()
    def solve(self, right: Floats) -> Floats:
        # Norms square the entries, which must not underflow or overflow. Scaling by a power of two is exact.
        _, exponent = math.frexp(abs(right).max())
        flows = self._refine(np.zeros(len(right)), np.ldexp(-right, -exponent), self._null)
        self.residues[-1] = float(np.ldexp(self.residues[-1], exponent))
        return np.asarray(np.ldexp(flows / self._leaving, exponent))
