"""Solve the balance equations of a whole finite chain: by elimination where that is cheap, else by iteration."""

import math
from typing import Any

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse import linalg

from solver.engine.search import Search, Tick
from solver.rule import Floats, Ints

JACOBI_WEIGHT = 0.9


class OutOfTime(Exception):
    """Raised by a tick to end an iteration where it stands."""


class Generator:
    """Q(x) = Σ x^k Q_k on the first states of a search, transposed. Moves that leave those states are dropped."""

    def __init__(self, search: Search, size: int) -> None:
        first, to, rate, power = search.moves(size)
        self.size, self._dimensions = size, search.rule.dimensions
        self.counts = np.ascontiguousarray(search.states(0, size)[:, : search.rule.queues])
        self.cut = np.zeros(size, bool)
        source = np.repeat(np.arange(size, dtype=np.int32), np.diff(first))
        self.cut[source[to < 0]] = True
        self._parts = []
        for k in range(int(power.max(initial=1)) + 1):
            kept = (power == k) & (to >= 0)
            inflow = sparse.csr_array((rate[kept], (to[kept], source[kept])), (size, size))
            self._parts.append(
                inflow - sparse.diags_array(np.bincount(source[kept], rate[kept], size), dtype=float)
            )

    @property
    def degree(self) -> int:
        return len(self._parts) - 1

    def derivative(self, x: float, j: int) -> Any:
        """The coefficient of u^j in Q(x + u), transposed."""
        weighted = [math.comb(k, j) * x ** (k - j) * part for k, part in enumerate(self._parts) if k >= j]
        return sum(weighted[1:], weighted[0])

    def suits_elimination(self, patience: float = 1.0) -> bool:
        """The work of elimination grows as the cube of a cut across the chain."""
        cut = self.size / (int(self.counts.max()) + 1)
        flat = self._dimensions <= 2 and self.size <= 500_000
        return self.size <= 2000 * patience or cut <= (1000 if flat else 300) * patience


def _factored(matrix: Any) -> Any:
    """Pivoting would undo the ordering, at a cost without bound; a diagonally dominant matrix needs none."""
    return linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


class Elimination:
    """Sparse LU with one likely state pinned. No pivoting is needed, and small probabilities keep their digits."""

    converged = True

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        # Relative to each probability; and for each solve, summed over the states.
        self.rounding = 0.0
        self.residues: list[float] = []

    def _factor(self, pinned: int) -> None:
        self._others = np.arange(self.matrix.shape[0]) != pinned
        rest = self.matrix[self._others][:, self._others].tocsc()
        self._lu = _factored(rest)

    def _pinned_solution(self, right: Floats) -> Floats:
        solution = np.zeros(len(right))
        solution[self._others] = self._lu.solve(right[self._others])
        return solution

    def stationary(self, guess: Floats) -> Floats:
        likely = guess
        for shift in (None, 1e-7, 1e-12):
            if shift:  # the pinned state was too rare; a step of inverse iteration finds a likely one
                shifted = sparse.diags_array(-shift * self.matrix.diagonal()) - self.matrix
                likely = abs(_factored(shifted.tocsc()).solve(likely / likely.max()))
            pinned = int(np.argmax(likely))
            vector = np.eye(1, len(guess), pinned)[0]
            try:
                self._factor(pinned)
            except RuntimeError:  # singular to working precision
                continue
            vector += self._pinned_solution(-(self.matrix @ vector))
            if 0 <= vector.min() and vector.max() < 1e3:
                break
        with np.errstate(all="ignore"):
            change = abs(self._pinned_solution(-(self.matrix @ vector))) / np.maximum(abs(vector), 1e-280)
        self.rounding = 4 * float(change.max()) + 2e-15
        self.residues.append(0.0)
        return vector

    def solve(self, right: Floats) -> Floats:
        self.residues.append(0.0)
        return self._pinned_solution(right)


@njit(cache=True, nogil=True)
def _substitute(first: Ints, column: Ints, weight: Floats, vector: Floats, backward: bool) -> None:
    """Solve (I − T) y = vector in place, for a strictly triangular T: one Gauss-Seidel sweep."""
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

    rounding = 2e-15

    def __init__(self, matrix: Any, tolerance: float, jacobi: bool, tick: Tick) -> None:
        self._leaving = -matrix.diagonal()
        jumps = matrix @ sparse.diags_array(1 / self._leaving)
        self._lower, self._upper = sparse.tril(jumps, -1, "csr"), sparse.triu(jumps, 1, "csr")
        self._tolerance, self._tick = tolerance, tick
        self._improve = self._jacobi if jacobi else self._bicgstab
        self.converged, self.sweeps = True, 0
        self.residues: list[float] = []

    def _sweep(self, triangle: Any, vector: Floats) -> Floats:
        _substitute(triangle.indptr, triangle.indices, triangle.data, vector, triangle is self._upper)
        return vector

    def _apply(self, flows: Floats) -> Floats:
        return np.asarray(flows - self._lower @ flows - self._upper @ flows)

    def _count(self) -> None:
        self.sweeps += 1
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
            back = self._sweep(self._upper, vector.copy())
            result = self._sweep(self._lower, vector - back)
            result += back
            return result

        operator = linalg.LinearOperator((len(residual),) * 2, matvec=preconditioned, dtype=float)
        right = self._sweep(self._lower, residual.copy())
        size = np.linalg.norm(right)  # SciPy's tests for a breakdown are absolute
        with np.errstate(all="ignore"):
            change, failed = linalg.bicgstab(operator, right / size, rtol=reduction, maxiter=1000)
            if failed or not np.isfinite(change).all():
                change, _ = linalg.gcrotmk(operator, right / size, rtol=reduction, maxiter=100, m=12, k=6)
        return self._sweep(self._upper, change * size)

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

    def stationary(self, guess: Floats) -> Floats:
        flows = guess * self._leaving
        for _ in range(3):
            flows = self._sweep(self._upper, self._lower @ self._sweep(self._lower, self._upper @ flows))
        flows = self._refine(flows / flows.sum(), np.zeros(len(guess)), None)
        self._null = abs(flows)
        return np.asarray(flows / self._leaving)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(self._refine(np.zeros(len(right)), -right, self._null) / self._leaving)
