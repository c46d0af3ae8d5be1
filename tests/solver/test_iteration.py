import numpy as np
import pytest
from scipy import sparse

from psa_explorer.solver.balance.iteration import Iteration

STATES = 30


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("jacobi", [False, True])
@pytest.mark.parametrize("scale", [1e-310, 1e-300, 1e-170, 1, 1e170, 1e300])
def test_the_size_of_the_right_hand_side_does_not_matter(scale, jacobi):
    rates = np.random.default_rng(1).random((STATES, STATES))
    matrix = rates - np.diag(rates.sum(axis=0))
    right = matrix @ np.arange(STATES)
    equations = Iteration(sparse.csr_array(matrix), 1e-12, jacobi, lambda: None)
    equations.stationary(np.ones(STATES))
    found = equations.solve(right * scale) / scale
    assert equations.converged
    assert matrix @ found == pytest.approx(right, abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_right_hand_side_of_zero_gives_zero():
    equations = Iteration(sparse.csr_array([[-1.0, 2.0], [1.0, -2.0]]), 1e-12, False, lambda: None)
    equations.stationary(np.ones(2))
    assert equations.solve(np.zeros(2)).tolist() == [0, 0]
    assert equations.converged
