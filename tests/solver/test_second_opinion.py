"""A series that has its digits is still held against a formula or a small chain."""

from dataclasses import replace

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.methods.selection import contradictions
from psa_explorer.solver.solve import solve

MM1 = psa.Queue(arrival_rate=0.5, service_rate=1)
BUFFERS = psa.Polling(arrival_rates=[0.3, 0.4], service_rates=[1, 2], bernoulli=[0, 0], capacities=[3, 3])
LIGHT = psa.Polling(arrival_rates=[0.1, 0.1], service_rates=[1, 2], bernoulli=[0, 0])


def spoilt(model):
    """Solved, and then with a series that is confidently 1% too high: it is that of a heavier load."""
    solved = solve(model, Request(measures=("E[L]",)))
    expansions = [replace(each, scale=each.scale * 0.99) for each in solved.series.expansions]
    return solved, replace(solved, series=replace(solved.series, expansions=expansions))


@pytest.mark.parametrize("model", [MM1, BUFFERS, LIGHT])
def test_the_series_is_named_where_the_other_method_agrees(model):
    found = psa.solve(model).at()["E[L]"]
    assert (found.status, found.method, found.note) == ("converged", "series", "")


@pytest.mark.contradicts
def test_a_formula_is_believed_and_the_contradiction_is_told(caplog):
    with caplog.at_level("INFO", contradictions.name):
        found = spoilt(MM1)[1].estimate("E[L]", 0.5)
    assert found.method == "exact" and abs(found.value - 1) <= found.error < 1e-9
    assert "contradict" in found.note and "contradict" in caplog.text


@pytest.mark.contradicts
def test_a_whole_curve_is_checked():
    loads = np.linspace(0.1, 0.9, 40)
    curve = spoilt(MM1)[1].curve("E[L]", loads)
    assert (abs(curve.values - loads / (1 - loads)) <= curve.errors).all()


@pytest.mark.contradicts
def test_a_truncated_chain_is_no_proof_so_the_error_covers_both():
    sound, unsound = spoilt(LIGHT)
    alone = replace(unsound, stand_ins=[]).estimate("E[L]", LIGHT.load)
    found = unsound.estimate("E[L]", LIGHT.load)
    assert alone.status == "converged" and found.status == "approximate" and "contradict" in found.note
    for claim in (alone, sound.estimate("E[L]", LIGHT.load)):
        assert abs(claim.value - found.value) <= found.error


def test_a_finite_chain_is_solved_whole_beside_its_series():
    solved = solve(BUFFERS, Request())
    [chain] = solved.stand_ins
    measure, loads = BUFFERS.measure("P[block1]"), np.array([BUFFERS.load])
    assert chain.certain and chain.second_opinion(measure, loads).errors[0] < 1e-11


def test_the_order_of_reading_does_not_matter():
    model = psa.Queue(arrival_rate=0.98, service={"mean": 1, "scv": 4})
    names = ["P[L>900]", "E[L]", "p99[W]", "p95[L]", "E[abs(L-400)]"]
    forward, backward = psa.solve(model).at(), psa.solve(model, measures=["P[L=0]"], loads=[0.3]).at()
    first = [forward[name] for name in names]
    for one, other in zip(first, [backward[name] for name in names[::-1]][::-1], strict=True):
        assert one.status == other.status == "converged"
        assert abs(one.value - other.value) <= one.error + other.error
