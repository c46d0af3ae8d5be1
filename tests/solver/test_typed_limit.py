"""A stability limit that the user types may be wrong. Then the solver uses its own, and says so."""

import json
import math
import warnings
from pathlib import Path

import pytest

import psa_explorer as psa
from psa_explorer.cli import main
from psa_explorer.solver.analysis.asymptotics import heavy_traffic
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.solve import solve

LIMIT = math.sqrt(2)


def separate_queues(count, typed):
    """M/M/1 queues, of which the first is the slowest."""
    return psa.BirthDeath(
        arrival=[1] * count, departure=[LIMIT, 2, 2][:count], load=0.5, stability_limit=typed
    )


@pytest.mark.parametrize(
    ("count", "typed", "warns"),
    [
        *((1, typed, True) for typed in (1, 1.4142, 1.4143, 3)),
        *((1, typed, False) for typed in (None, 1.41421356, 1.414213562373, LIMIT)),
        (2, 1.4142, True),
        pytest.param(3, 1.3, True, marks=pytest.mark.slow),
        pytest.param(3, 1.42, True, marks=pytest.mark.slow),
    ],
)
def test_the_heavy_traffic_terms_are_those_at_the_true_limit(count, typed, warns):
    solved = solve(separate_queues(count, typed), Request(terms=30 if count == 3 else 60, measures=("E[L]",)))
    assert solved.stability_limit == pytest.approx(LIMIT, rel=1e-9)
    assert bool(solved.limit_warning) == warns
    (_, pole), (_, constant) = heavy_traffic(solved, "E[L]", 2)
    assert abs(pole.value - 1) <= pole.error < (1e-10 if typed == LIMIT else 1e-4)
    assert abs(constant.value - (-1 + (count - 1) * LIMIT / (2 - LIMIT))) <= constant.error < 1e-2


def test_a_load_between_the_typed_limit_and_the_true_one_is_solved():
    with pytest.warns(UserWarning, match="stability_limit = 1, but stability ends at about load 1.414214"):
        solution = psa.solve(separate_queues(1, 1), loads=[1.2], method="series")
    assert solution.at(1.3)["E[L]"].value == pytest.approx(1.3 / (LIMIT - 1.3))
    with pytest.raises(psa.ModelError, match="unstable"):
        solution.at(1.5)


def test_a_limit_typed_for_queues_that_always_drain():
    with pytest.warns(UserWarning, match="drain at every load"):
        solution = psa.solve(
            psa.BirthDeath(arrival=[1], departure=["n1"], load=3, stability_limit=1), loads=[3]
        )
    assert solution.at()["E[L]"].value == pytest.approx(3)


def test_a_right_limit_gets_no_warning():
    with warnings.catch_warnings(action="error"):
        psa.solve(separate_queues(1, LIMIT), terms=10)


@pytest.mark.slow
def test_the_command_warns_and_gives_the_pole(capsys):
    file = Path(__file__).parents[1] / "families" / "cases" / "limit-typed-low.toml"
    assert main(["asymptotics", str(file), "--measure", "E[n2]", "--terms", "100", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["limit"] == pytest.approx(0.96871942, abs=1e-8)
    pole = json.loads(out)["measures"]["E[n2]"]["heavy_traffic"][0]
    assert pole["value"] == pytest.approx(0.974, abs=1e-3) and pole["error"] < 0.01
    assert "stability_limit = 0.9687," in err
