"""Poles, radii and digits, against functions whose singularities are known."""

import numpy as np
import pytest
from scipy.special import binom

from psa_explorer import load_model
from psa_explorer.assets import ROOT
from psa_explorer.solver.analysis.advice import advice
from psa_explorer.solver.analysis.asymptotics import heavy_traffic
from psa_explorer.solver.analysis.diagnostics import Diagnosis, agreement, position
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solve import solve
from psa_explorer.solver.summation.poles import find_poles, fit_radius
from tests.app.tab_helpers import MM1

R = np.arange(41)
ALTERNATING = {
    "family": "polling",
    "arrival_rates": [0.64, 0.32],
    "service_rates": [1, 2],
    "bernoulli": [0, 0],
}


def rational(poles):
    return sum(complex(pole) ** -(R + 1.0) for pole in poles).real


@pytest.fixture(scope="module")
def alternating():
    return solve(model_from_dict(ALTERNATING), Request(terms=100, G=2.0))


def test_a_rational_function_gives_its_poles_and_no_others():
    poles = [-0.5, 0.6 + 0.5j, 0.6 - 0.5j, 1.0]
    found = find_poles(rational(poles))
    assert not found.spurious.any()
    assert np.sort_complex(found.poles) == pytest.approx(np.sort_complex(poles), abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_noise_adds_only_pairs_that_are_called_spurious(seed):
    noise = 3e-13 * np.random.default_rng(seed).standard_normal(len(R))
    found = find_poles(rational([1.0, -1.25]) + noise)
    assert found.spurious.sum() >= 3
    assert np.sort_complex(found.genuine) == pytest.approx([-1.25, 1.0], abs=1e-6)


@pytest.mark.parametrize("weight", [1, 1e-5])
def test_a_branch_cut_is_genuine_however_weak(weight):
    series = 1 + weight * binom(0.5, R) * 2.0**R  # 1/(1 − z) + weight √(1 + 2z)
    genuine = find_poles(series).genuine
    assert genuine[np.argmin(abs(genuine))] == pytest.approx(-0.5, abs=0.02)


@pytest.mark.parametrize(
    "series", [[], [0.0] * 20, [1.0], [0, 1.0], [1, -1.0] + [0] * 20, [1, np.inf, np.nan]]
)
def test_a_polynomial_or_a_stub_has_no_poles(series):
    assert len(find_poles(np.array(series, float)).genuine) == 0
    assert fit_radius(np.array(series, float)) is None


@pytest.mark.parametrize("poles", [[0.4], [-2.0], [0.7 * np.exp(0.4j), 0.7 * np.exp(-0.4j)], [0.5j, -0.5j]])
def test_the_radius_is_the_distance_to_the_nearest_pole(poles):
    assert fit_radius(rational(poles)).radius == pytest.approx(abs(poles[0]), rel=0.03)


def test_mm1_has_one_pole_at_load_one_for_every_G():
    solved = solve(model_from_dict(MM1))
    for G in (0, 1, 5):
        plane = Diagnosis(solved, "E[L]", 0.8, Summation(G=G)).plane()
        assert plane.poles == pytest.approx([1.0]) and plane.here == pytest.approx(0.8) and plane.converges
        # The circle |θ| = 1 crosses the real axis at 1 and at −1/(1 + 2G).
        edge = plane.boundary().real
        assert (edge.min(), edge.max()) == pytest.approx((-1 / (1 + 2 * G), 1), abs=1e-4)


def test_the_poles_of_a_finite_queue_are_roots_of_unity():
    solved = solve(
        model_from_dict(
            {"family": "birth_death", "arrival": ["1"], "departure": ["1"], "load": 1.3, "capacities": [3]}
        ),
        Request(whole_curve=True),
    )
    poles = Diagnosis(solved, "E[L]", 1.3).plane().poles
    assert sorted(poles, key=lambda pole: pole.imag) == pytest.approx([-1j, -1, 1j], abs=1e-6)


@pytest.mark.parametrize("load", [0.1, 0.3, 0.8])
@pytest.mark.parametrize("G", [0, 1, 3])
def test_the_disc_says_whether_the_partial_sums_converge(alternating, G, load):
    summation = Summation(G=G, terms=100)
    plane, sums = (
        Diagnosis(alternating, "E[N1]", load, summation).plane(),
        alternating.table("E[N1]", load, summation).partial_sums,
    )
    assert plane.converges == (abs(sums[-1] - sums[-2]) < 1e-2)


def test_the_digit_map_counts_the_digits_of_blancs_table(alternating):
    # Row m = 40 prints 3.2714, 3.2714, 3.2716, 3.2714, 3.2716 and 3.271595, and the truth is 3.27159431.
    digits = Diagnosis(alternating, "E[N1]", 0.8).digits([Summation(G=2, terms=40)], [0, 2, 4, 6, 8, 16, 42])
    np.testing.assert_array_equal(digits, [[3, 3, 5, 3, 5, 6, np.nan]])


def test_no_more_digits_are_counted_than_the_best_estimate_has():
    assert list(agreement(np.array([2.0, 2.1, np.inf, np.nan]), Estimate(2.0, 1e-4, "approximate"))) == [
        4,
        0,
        0,
        0,
    ]
    assert np.isnan(agreement(np.array([2.0]), Estimate(2.0, None, "unreliable"))).all()


@pytest.mark.parametrize(
    ("summation", "words", "change"),
    [
        (Summation(terms=12), "only 12 terms", {"terms": None}),
        (Summation(G=0, order=2, terms=40), "makes the sums diverge", {"order": None}),
        (Summation(G=40, terms=60, order=2), "", None),
    ],
)
def test_the_verdict_names_a_setting_whose_release_gains_digits(alternating, summation, words, change):
    found = advice(alternating, "E[N1]", 0.8, summation)
    assert words in found.text and found.change == (change or found.change)
    before, after = (
        alternating.estimate("E[N1]", 0.8, each)
        for each in (summation, Summation(**vars(summation) | found.change))
    )
    assert abs(after.value - 3.27159431) < abs(before.value - 3.27159431)


def test_a_short_series_is_told_to_grow():
    solved = solve(model_from_dict(ALTERNATING), Request(terms=24))
    found = advice(solved, "E[N1]", 0.8)
    assert "after 24 terms" in found.text and found.change["terms"] > 24


def test_positions():
    assert [position(p) for p in (-0.189, 0.17 - 0.48j, 0.99998 + 1e-9j, 1e9)] == [
        "−0.19",
        "0.17 ± 0.48i",
        "1",
        "infinity",
    ]


def test_a_class_that_stays_finite_in_heavy_traffic_is_given_no_pole():
    """Cobham: the urgent class waits ρ / (1 − ρ/4), and its share of the load is a quarter."""
    solved = solve(load_model(ROOT / "examples" / "48-priority.toml"), Request(whole_curve=True))
    terms = dict(heavy_traffic(solved, "E[W1]"))
    assert abs(terms[-1].value) <= terms[-1].error < 1e-9
    assert abs(terms[0].value - 4 / 3) <= terms[0].error < 1e-9
    (power, first), *_ = heavy_traffic(solved, "sd[N1]")
    assert power == 0 and first.value == pytest.approx(solved.estimate("sd[N1]", 1 - 1e-5).value, rel=1e-4)
