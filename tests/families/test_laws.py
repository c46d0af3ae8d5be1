import dataclasses

import pytest

import psa_explorer as psa
from psa_explorer import assets
from psa_explorer.solver.analysis.laws import needed_measures, residuals
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.solve import solve

KEYS = [
    "alternating", "phase-type-service", "switchover", "gated", "finite-buffers", "shortest-2",
    "shortest-finite", "longest", "longest-finite", "coupled-weighted", "helping", "rework",
    "multi-server", "assembly-2",
]  # fmt: skip


def solved_example(key, share=0.7):
    model = psa.load_model(next(example.path for example in assets.examples() if example.key == key))
    load = share * model.load
    return solve(model, Request(loads=(load,), measures=tuple(needed_measures(model)))), load


@pytest.mark.parametrize("key", KEYS)
def test_the_laws_hold_within_errors_that_are_small(key):
    found = residuals(*solved_example(key))
    assert found
    for law in found:
        assert law.holds, law
        assert law.error < 1e-5 * abs(law.right), law


def test_the_laws_notice_coefficients_of_another_model():
    solved, load = solved_example("alternating")
    other = psa.Polling(arrival_rates=[0.64, 0.32], service_rates=[1, 2.01], bernoulli=[0, 0])
    assert False in [law.holds for law in residuals(dataclasses.replace(solved, model=other), load)]


def test_an_unreliable_side_gives_no_verdict():
    model = psa.load_model(assets.examples()[0].path)
    assert residuals(solve(model, Request(terms=3, G=0)), 0.95)[-1].holds is None
