"""The fitted error rule, against closed forms."""

import math

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.results.evidence import evidence
from psa_explorer.solver.solve import solve
from psa_explorer.solver.summation import fitted_error
from psa_explorer.solver.summation.acceleration import accelerate
from psa_explorer.solver.summation.approximants import KINDS, WINDOW, approximants, scatter
from psa_explorer.solver.summation.series import PowerSeries
from tests.families import closed_forms

LOADS = np.array([0.5, 0.7, 0.85, 0.95])


def logarithm(terms):
    return PowerSeries.of(np.array([0] + [-((-1) ** k) / k for k in range(1, terms + 1)]))


def polling(seed):
    """Five unlike queues at load 1. On fewer, a short series would find the exact waits."""
    random = np.random.default_rng(seed)
    means, shares = 2 ** random.uniform(-1, 1, 5), random.dirichlet([4] * 5)
    return {
        "arrival_rates": (shares / means).tolist(),
        "service": [{"mean": mean} for mean in means.tolist()],
        "discipline": ["exhaustive"] * 5,
    }


def waits(keys, load):
    rates = load * np.array(keys["arrival_rates"])
    return closed_forms.branching_polling(rates, keys["service"], keys["discipline"], None)


def evaluators(model, terms, measures=None):
    """By the fitted rule, and by the cautious one."""
    solved = solve(model, Request(terms=terms, loads=(0.5,), measures=measures))
    [expansion] = solved.series.expansions
    return [Evaluator(model, expansion, solved.stability_limit, cautious=each) for each in (False, True)]


def test_every_kind_is_exact_for_a_rational_function():
    series = PowerSeries.of(np.array([(-0.5) ** k + 0.25**k for k in range(21)]))
    thetas = np.array([0.6, 3.0])
    found = approximants(series, thetas, pole=0, count=2)
    for entries, theta in zip(found, thetas, strict=True):
        assert entries == pytest.approx(1 / (1 + theta / 2) + 1 / (1 - theta / 4), rel=1e-12)


def test_the_kinds_differ_and_close_in_on_a_logarithm():
    [found] = approximants(logarithm(12), np.array([2.0]), pole=0)
    misses = abs(found - math.log(3))
    assert len(set(found[:, 0])) == len(KINDS)
    assert (misses[:, 0] < 1e-4).all()
    assert (misses[:, 0] < misses[:, -1] / 100).all()


def test_a_spurious_pole_does_not_widen_the_scatter():
    found = np.full((1, len(KINDS), WINDOW), 2.002)
    found[0, 1, :3] = [1e9, np.nan, np.inf]
    assert scatter(found, np.array([2.0]), WINDOW) == pytest.approx(1e-3)
    found[0, 1] = 3  # a whole kind that disagrees is no accident
    assert scatter(found, np.array([2.0]), WINDOW) == pytest.approx(0.5)


def test_a_related_series_that_scatters_widens_the_error():
    series, theta = logarithm(12), np.array([2.0])
    found = accelerate(series, theta, pole=0)
    alone, beside_calm, beside_wild = (
        fitted_error.fitted_truncation(
            fitted_error.signs(series, theta, 0, found, np.array([related])), found
        )
        for related in (0, 1e-12, 0.1)
    )
    assert abs(found.values - math.log(3)) < alone == beside_calm < beside_wild / 10


def test_short_series_claim_more_and_still_cover_the_exact_waits():
    rows = []
    for seed in range(2000, 2008):
        keys, names = polling(seed), ("E[W1]", "E[W2]", "E[W3]")
        model, truths = psa.Polling(**keys), np.array([waits(keys, load) for load in LOADS])
        both = evaluators(model, 11 + seed % 4, names)
        for name, truth in zip(names, truths.T, strict=False):
            fitted, cautious = (each.best(model.measure(name), LOADS) for each in both)
            rows += zip(
                abs(fitted.values / truth - 1), fitted.errors / truth, cautious.errors / truth, strict=True
            )
    miss, stated, cautious = np.array(rows).T
    claimed = stated <= 0.25
    assert claimed.mean() >= 0.8 > (cautious <= 0.25).mean()
    assert (miss <= stated)[claimed].all()
    assert np.median(stated[claimed] / cautious[claimed]) < 1 / 3


@pytest.mark.parametrize(
    ("model", "measure", "load"),
    [
        (psa.Polling(**polling(0)), "E[N1]", 0.995),
        (psa.Polling(**polling(0)), "P[N1>12]", 0.8),
        (psa.Polling(**polling(0) | {"discipline": [{"limit": 12}] + ["exhaustive"] * 4}), "E[N1]", 0.8),
    ],
    ids=["very heavy load", "far tail", "threshold"],
)
def test_the_cautious_rule_holds_outside_the_fit(model, measure, load):
    both = evaluators(model, 12, (measure,))
    fitted, cautious = (evidence(each, model.measure(measure), load) for each in both)
    assert not fitted.fitted
    assert list(fitted.kinds) == ["diagonal"]
    assert fitted.error == cautious.error


def test_the_evidence_is_that_of_the_estimate():
    keys = polling(0)
    model, truth = psa.Polling(**keys), waits(keys, 0.7)[0]
    solved = solve(model, Request(terms=14, loads=(0.7,)))
    found = evidence(solved.evaluator_at("E[W1]", 0.7), model.measure("E[W1]"), 0.7)
    estimate = solved.estimate("E[W1]", 0.7)
    assert (found.value, found.error) == (estimate.value, estimate.error)
    assert abs(found.value - truth) <= found.error < 0.01 * truth
    assert found.fitted
    assert tuple(found.kinds) == KINDS
    for entries in found.kinds.values():
        assert len(entries) == len(found.terms) == WINDOW
        assert entries[0] == pytest.approx(truth, rel=0.01)
