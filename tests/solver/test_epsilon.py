"""The epsilon algorithm and the series arithmetic, against exact fractions and known sums."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import softmax

from psa_explorer.solver.results.digits import believed
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.summation import epsilon
from psa_explorer.solver.summation.acceleration import accelerate
from psa_explorer.solver.summation.interpolation import interpolate, nodes_between
from psa_explorer.solver.summation.mapping import Mapping
from psa_explorer.solver.summation.series import PowerSeries


def settled(coefficients, theta, pole=0):
    values, truncation, rounding, _ = accelerate(
        PowerSeries.of(np.array(coefficients, float)), np.array([theta]), pole
    )
    return values[0], truncation[0] + rounding[0]


def test_the_table_is_wynns_in_exact_fractions():
    coefficients = np.random.default_rng(1).integers(1, 10**6, 13).tolist()
    before, column = [0] * 14, list(np.cumsum([c * Fraction(1, 2) ** k for k, c in enumerate(coefficients)]))
    table = epsilon.table(PowerSeries.of(np.array(coefficients, float)), 0.5, 0, 12)
    for k in range(1, 13):
        before, column = (
            column,
            [before[m + 1] + 1 / (column[m + 1] - column[m]) for m in range(len(column) - 1)],
        )
        if k % 2 == 0:
            assert table[k // 2, k:] == pytest.approx([float(entry) for entry in column], rel=1e-14)


@pytest.mark.parametrize(
    ("coefficients", "theta", "pole", "truth"),
    [
        ([1, -1] + [0] * 20, 0.75, 0, 0.25),
        ([0] + [1] * 20, 0.75, 0, 3),
        ([0] + [1] * 20, 0.75, 1, 3),
        (range(30), 0.75, 2, 12),
        ([(-4) ** k for k in range(25)], 0.75, 0, 0.25),
        ([0] * 30, 0.75, 1, 0),
        ([0] * 15 + [1] * 15, 0.5, 0, 2**-14),
    ],
)
def test_exact_input_does_not_break_the_table(coefficients, theta, pole, truth):
    value, error = settled(coefficients, theta, pole)
    assert value == pytest.approx(truth, rel=1e-14)
    assert error < 1e-13


def test_a_divergent_series_is_summed_within_its_error():
    value, error = settled([0] + [-((-2.0) ** k) / k for k in range(1, 21)], 1.0)
    assert abs(value - math.log(3)) <= error < 1e-5


@pytest.mark.parametrize(
    "coefficients",
    [
        [1, 1, 1],
        [1] + [math.inf] * 20,
        [math.nan] * 20,
        np.random.default_rng(0).normal(size=40) * 3.0 ** np.arange(40),
    ],
)
def test_too_few_terms_and_nonsense_support_no_claim(coefficients):
    value, error = settled(coefficients, 0.9)
    assert not error < 0.25 * abs(value)


def test_remapping_matches_the_binomial_formula():
    """van den Hout & Blanc, end of section 3, in exact fractions. G = 3 makes a and b exact too."""
    plain = np.random.default_rng(2).integers(-9, 9, 40).tolist()
    mapped = PowerSeries.of(np.array(plain, float)).remapped(Mapping.infinite(0), Mapping.infinite(3))
    for r in range(1, 40):
        exact = Fraction(3, 4) ** r * sum(
            math.comb(r - 1, k - 1) * Fraction(plain[k], 3**k) for k in range(1, r + 1)
        )
        assert abs(sum(map(Fraction, mapped.data[0, :, r])) - exact) < 1e-29


def test_division_undoes_multiplication_and_drops_leading_zeros():
    f, g = PowerSeries.of(np.array([3.0, 1, 4, 1, 5, 9])), PowerSeries.of(np.array([0.0, 0, 7, 1, 8, 2]))
    assert (f * g / g).coefficients == pytest.approx([3, 1, 4, 1], rel=1e-15)


@pytest.mark.parametrize("function", [lambda x: 1 / (1.05 - x), lambda x: np.sqrt(1.1 - x), lambda x: x**9])
def test_interpolation_covers_its_error(function):
    nodes, loads = 0.5 - 0.45 * np.cos(np.linspace(0, np.pi, 17)), np.linspace(0.051, 0.949, 57)
    noise = np.random.default_rng(3).uniform(-1e-9, 1e-9, 17)
    values, errors = interpolate(nodes, function(nodes) + noise, np.full(17, 1e-9), loads)
    assert (abs(values - function(loads)) <= errors).all()
    assert errors.max() < 1e-4
    assert interpolate(nodes, function(nodes), np.zeros(17), np.array([0.99]))[1] == np.inf


def test_interpolation_covers_measures_that_turn_sharply_with_the_load():
    """P[L=k], P[L>=k] and var[abs(L-k)] of M/M/c, from its product formula."""
    draws, n, shortness = np.random.default_rng(5), np.arange(2000), []
    for _ in range(40):
        servers = draws.choice([1, 2, 10, 30, 80])
        k, nodes = draws.integers(1, 3 * servers + 10), nodes_between(0.02, 0.95, 17, draws.uniform(0.2, 0.9))
        loads = np.append(nodes, draws.uniform(0.02, 0.95, 40))
        p = softmax(np.outer(np.log(loads), n) - np.cumsum(np.log(np.clip(n, 1, servers) / servers)), axis=1)
        variance = p @ (n - k) ** 2 - (p @ abs(n - k)) ** 2
        for truth in (p[:, k], p[:, k:].sum(axis=1), variance * (1 - loads) ** 2):
            values, errors = interpolate(nodes, truth[:17], 1e-11 * truth[:17], loads[17:])
            shortness += list((abs(values - truth[17:]) / errors)[errors < abs(values) / 4])
    assert len(shortness) > 3000
    assert np.mean(np.array(shortness) <= 1) >= 0.999 and max(shortness) < 3


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.2715943, 2e-4, "3.272"),
        (7.14e-10, 3e-12, "7.1e-10"),
        (1e-17, 1e-15, "0"),
        (16.05, 0.504, "16"),
        (12345.6, 20, "1.23e+04"),
    ],
)
def test_only_believed_digits_are_shown(value, error, text):
    assert believed(value, error) == text


def test_a_printed_estimate_still_covers_the_truth():
    assert str(Estimate(3.27149, 2e-4, "approximate")) == "3.271 ± 7e-04 (approximate)"
