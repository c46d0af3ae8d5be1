"""A quick part of the published values. `psa-explorer reference` runs them all."""

import pytest

from psa_explorer.reference import compare, reference_rows

MODELS = [
    "polling-alternating",
    "polling-bernoulli-0.0-0.5",
    "polling-bernoulli-0.5-1.0",
    "polling-symmetric-2-1-limited",
    "polling-symmetric-3-exhaustive",
    "polling-heavy-queue-3-1-0",
    "polling-switchover-1-limited",
    "polling-switchover-exhaustive",
    "polling-single-buffers",
    "shortest-2",
    "shortest-3",
    "shortest-6",
    "longest-1-1",
    "longest-1-4",
    "longest-4-1",
    "tandem-fast-first",
    "tandem-slow-first",
    "ring-1",
    "assembly-2x10",
    "assembly-4x10",
]


@pytest.mark.parametrize("model", MODELS)
def test_published_values_hold_with_default_settings(model):
    rows = [row for row in reference_rows() if row["model"] == model]
    assert rows
    assert [found for found in compare(rows) if not found.holds] == []


def test_a_wrong_row_is_noticed():
    row = reference_rows("polling-alternating")[0]
    assert not next(compare([row | {"expected": "3.2717", "tolerance": "1e-5"}])).holds
