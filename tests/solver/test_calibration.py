"""A quick part of the calibration: the same corpus and the same figures as benchmarks/calibration.py."""

import pytest

from benchmarks.calibration import figures, ordinary_converged, trials
from benchmarks.corpus import case, truths, turning_case
from benchmarks.turning_rates import run


@pytest.mark.slow
def test_stated_errors_cover_the_true_ones_and_stay_useful():
    found = []
    for seed in range(5000, 5040):
        drawn = case(seed)
        found += trials(drawn, truths(drawn, max_states=15_000), seconds=30, quick=True)
    measured = figures(found)
    assert measured.models >= 30
    assert measured.claims >= 300
    assert measured.covered >= 0.99
    assert measured.worst_shortness <= 10
    assert measured.median_ratio <= 1000
    assert ordinary_converged(found)[0] >= 0.95


@pytest.mark.slow
def test_rates_that_turn_far_out_give_no_wrong_claim():
    seeds = [seed for seed in range(5000, 5030) if turning_case(seed)[0].model.queues == 1]
    found, fates = run(seeds, seconds=30)
    assert set(fates) == {"stable, one queue, answered", "unstable, refused"}
    assert figures(found).worst_shortness <= 1 and len(found) >= 30
