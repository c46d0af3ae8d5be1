"""The coefficients by state that the Algorithm tab shows."""

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.assets import examples
from psa_explorer.model_file import load_model
from psa_explorer.solver.analysis.steps import MOST_STATES, MOST_TERMS, first_steps, series_scale
from psa_explorer.solver.solve import series


def steps_of(key, G=0.0):
    model = load_model(next(example.path for example in examples() if example.key == key))
    return first_steps(model, series_scale(model, model.load), G)


def test_mm1_has_its_closed_form():
    steps, size = steps_of("mm1"), MOST_TERMS + 2
    assert steps.lengths[:, 0].tolist() == steps.orders.tolist() == list(range(size))
    assert (steps.coefficients == (np.eye(size) - np.eye(size, k=-1))[:-1]).all()
    equation = steps.balance(3, 2)
    assert equation.out == [(2, 0, 1, -1), (2, 1, 1, 1)] and equation.into == [(3, 0, 1, 1), (1, 1, 1, -1)]


@pytest.mark.parametrize(
    ("key", "G"),
    [("alternating", 0), ("alternating", 1.5), ("shortest-2", 0), ("finite-buffers", 0), ("batches", 0.5)],
)
def test_the_states_add_up_to_the_series_of_the_mean(key, G):
    steps = steps_of(key, G)
    printed = series(steps.model, "E[L]", None, steps.terms, G).coefficients
    assert [steps.mean_total(r) for r in range(steps.terms + 1)] == pytest.approx(
        printed, rel=1e-9, abs=1e-11
    )


@pytest.mark.parametrize(
    ("key", "G"),
    [("switchover", 0), ("shortest-4", 0), ("assembly-2", 0), ("batches", 2), ("batch-service", 0)],
)
def test_every_equation_holds(key, G):
    steps = steps_of(key, G)
    assert steps.time_changed == (key == "batch-service")
    for term in (0, 1, 2, 5, steps.terms):
        law = steps.closing(term)
        assert law.first + law.others == pytest.approx(law.total, abs=1e-12 * abs(law.first))
        for state in range(len(steps.orders)):
            out, into, left, right = steps.balance(term, state)
            size = sum(abs(flow.rate * flow.coefficient) for flow in out + into)
            assert abs(left - right) <= 1e-12 * size


def test_rounding_is_not_shown_as_a_coefficient():
    """In a tandem of exponential servers, b_r(i, j) is 0 unless r - 2 <= i + j <= r."""
    arrivals = [{"rate": 0.3, "batch": [1, 0]}]
    tandem = psa.Network(arrivals=arrivals, service_rates=[1.3, 0.7], routing=[[0, 1], [0, 0]])
    steps = first_steps(tandem, 1.0)
    assert set(steps.lengths[steps.coefficients[9] != 0].sum(axis=1)) == {7, 8, 9}


def test_many_queues_stop_early():
    steps = steps_of("eight-queues")
    assert 2 < steps.terms < MOST_TERMS and len(steps.orders) <= MOST_STATES
