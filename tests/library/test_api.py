import warnings

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.solver import solve as solving
from tests.families import chains

TABLE_1 = {"arrival_rates": [0.64, 0.32], "service_rates": [1, 2], "bernoulli": [0, 0]}


def test_the_public_names_stay():
    """Each of these is a promise to keep it working. Add one only on purpose, and never remove one."""
    assert set(psa.__all__) == {
        "solve", "load_model", "sweep", "best_bernoulli", "best_order", "Solution", "Estimate", "ModelError",
        "Polling", "ShortestQueue", "LongestQueue", "CoupledProcessors", "BirthDeath", "Network",
        "ServiceCoupled", "Custom", "Queue", "Rules", "highest_load", "least", "explore",
    }  # fmt: skip


def test_other_loads_need_no_new_solve(monkeypatch):
    solution = psa.solve(psa.Polling(**TABLE_1), digits=8)
    monkeypatch.setattr(solving, "solve", None)
    assert solution.at(0.8)["E[N1]"].value == pytest.approx(3.27159431, abs=1e-8)  # Blanc 1990, table 1
    chain = chains.polling(TABLE_1 | {"arrival_rates": [0.32, 0.16]}, 40)
    assert solution.at(0.4)["E[W1]"].value == pytest.approx(chain["E[N1]"] / 0.32 - 1, rel=1e-8)
    loads = np.linspace(0.1, 0.9, 5)
    frame = solution.curve("P[L=0]", loads).to_frame()
    assert frame["value"].tolist() == pytest.approx(1 - loads)
    assert set(frame["status"]) == {"converged"}


def test_a_python_rule_equals_the_family_that_it_describes():
    def moves(n):
        for j in range(2):
            if n[j] == min(n):
                yield chains.plus(n, j), 1 / n.count(n[j]), 1
            if n[j]:
                yield chains.plus(n, j, -1), 0.5, 0

    solution = psa.solve(
        psa.Custom(moves=moves, start=(0, 0), load=0.5, stability_limit=1), terms=60, G=0.5, max_seconds=3
    )
    chain = chains.shortest_queue({"arrival_rate": 0.5, "service_rates": [0.5, 0.5]}, 45)
    assert solution.at(0.5)["E[L]"].value == pytest.approx(chain["E[L]"], rel=1e-6)


def test_bad_input_names_its_key():
    with pytest.raises(psa.ModelError) as caught:
        psa.Polling(**TABLE_1 | {"bernoulli": [0, 2]})
    assert caught.value.key == "bernoulli"


def test_unreliable_numbers_come_with_a_warning_and_others_without():
    solution = psa.solve(psa.Polling(**TABLE_1), terms=14)
    bad = solution.at(0.999)["sd[W1]"]
    assert bad.status == "unreliable"
    with pytest.warns(UserWarning, match="unreliable"):
        assert float(bad) == bad.value
    curve = solution.curve("sd[W1]", [0.01, 0.999])
    with pytest.warns(UserWarning, match="1 of these 2"):
        assert curve.values[1] == bad.value
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert float(solution.at(0.01)["P[L=0]"]) == pytest.approx(0.99)
        assert len(solution.curve("P[L=0]", [0.01]).values) == 1
        assert len(curve.to_frame()) == 2 and curve._repr_html_()


def test_get_gives_the_default_for_a_measure_that_the_model_lacks():
    found = psa.solve(psa.Polling(**TABLE_1)).at()
    assert (found.get("E[W9]"), found.get("E[W9]", 7)) == (None, 7)
    assert found.get("E[N1]") == found["E[N1]"]


def test_a_curve_says_where_the_chain_stood_in():
    def moves(state):
        yield (state[0] + 1,), 1.2, 1
        if state[0]:
            yield (state[0] - 1,), 1 if state[0] < 100 else 2, 0

    curve = psa.solve(psa.Custom(moves=moves, start=(0,), load=1)).curve("E[L]", [0.05, 1])
    assert curve.to_frame()["method"].tolist() == ["series", "chain"]
    assert "truncated chain" in curve._repr_html_()
