"""The value that a search returns meets the target, and the next one down does not: by closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import psa_explorer as psa
from psa_explorer import assets
from psa_explorer.cli import main
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.threshold_search import Search

CASES = Path(__file__).parents[1] / "families" / "cases"
MM1 = psa.Queue(arrival_rate=0.5, service_rate=1)


def erlang_b(servers, offered):
    lost = 1.0
    for c in range(1, servers + 1):
        lost = offered * lost / (c + offered * lost)
    return lost


def waits_longer(t, arrival, service, servers):
    """In M/M/c."""
    if arrival >= servers * service:
        return math.inf
    lost, load = erlang_b(servers, arrival / service), arrival / service / servers
    return lost / (1 - load * (1 - lost)) * math.exp(-(servers * service - arrival) * t)


@pytest.mark.parametrize("seed", range(12))
def test_random_questions_against_closed_forms(seed):
    """The search starts at a load from 0.01 to 100, and the unit of time is anything."""
    draws = np.random.default_rng(seed)
    unit, servers = 10 ** draws.uniform(-3, 3), int(draws.integers(1, 9))
    arrival, chance = unit * draws.uniform(0.5, 12), float(f"{10 ** draws.uniform(-3, -0.5):.2g}")
    t = float(f"{draws.uniform(0.1, 2) / unit:.3g}")
    tail, keys = f"P[W>{t}]", {"arrival_rate": arrival, "service_rate": unit, "servers": servers}
    if seed % 4 == 0:
        found = psa.least(psa.Queue(**keys), "servers", tail, at_most=chance)
        here, below = (waits_longer(t, arrival, unit, c) for c in (found.value, found.value - 1))
    elif seed % 4 == 1:
        found = psa.least(psa.Queue(**keys, capacity=servers), "servers", "P[block]", at_most=chance)
        here, below = (erlang_b(c, arrival / unit) for c in (found.value, found.value - 1))
    elif seed % 4 == 2:
        keys["service_rate"] = arrival / servers * 10 ** draws.uniform(-2, 2)
        found = psa.least(psa.Queue(**keys), "service_rate", tail, at_most=chance)
        here, below = (waits_longer(t, arrival, found.value * f, servers) for f in (1, 1 - 1e-6))
    else:
        found = psa.highest_load(psa.Queue(**keys), tail, at_most=chance)
        here, below = (
            waits_longer(t, found.value * f * servers * unit, unit, servers) for f in (1, 1 + 1e-6)
        )
    assert found.decided and here <= chance < below
    assert found.estimate.value == pytest.approx(here, rel=1e-6)
    assert float(str(found).split()[2].rstrip(".")) == found.value


def test_the_waiting_list():
    found = psa.least(psa.load_model(CASES / "waiting-list.toml"), "service_rate", "P[W<=6]", at_least=0.95)
    truth = brentq(lambda rate: waits_longer(6, 30, rate, 1) - 0.05, 30.01, 40, xtol=1e-12)
    assert found.decided and found.low <= truth <= found.value < truth * (1 + 1e-6)


def test_servers_are_whole(capsys):
    model = psa.load_model(CASES / "staffing.toml")
    assert psa.least(model, "servers", "P[W<=0.33]", at_least=0.8).value == 14
    with pytest.raises(psa.ModelError, match="only whole numbers"):
        psa.least(model, "servers", "P[W<=0.33]", at_least=0.8, whole=False)
    words = ["--measure", "P[W<=0.33]", "--at-least", "0.8", "--least", "servers", "--among", "real"]
    assert main(["target", str(CASES / "staffing.toml"), *words]) == 2
    assert "--among: servers takes only whole numbers" in capsys.readouterr().err


def test_the_capacity_follows_the_servers_only_where_nobody_waits():
    found = psa.least(psa.load_model(CASES / "erlang-b-lines.toml"), "servers", "P[block]", at_most=0.01)
    assert (found.value, found.decided) == (18, True) and "capacity follows" in found.note
    network = psa.Network(arrivals=[{"rate": 2}], service=[{"rate": 1, "servers": 2}], capacities=[2])
    assert erlang_b(5, 2) < 0.05 < erlang_b(4, 2)
    assert psa.least(network, "service[1].servers", "P[block]", at_most=0.05).value == 5
    with_room = psa.Queue(arrival_rate=10, service_rate=1, servers=11, capacity=12)
    assert psa.least(with_room, "servers", "P[block]", at_most=0.01).value is None


@pytest.mark.parametrize(
    ("written", "whole"), [(3, None), pytest.param(3, False, marks=pytest.mark.slow), (3.0, None)]
)
def test_a_threshold_in_a_rule_is_whole_however_it_is_written(written, whole):
    """With threshold N the mean sojourn time is 1/(1 − ρ) + (N − 1)/(2ρ): 4.76 for 3, and 5.48 for 4."""
    [path] = [each.path for each in assets.examples() if "threshold-control" in each.path.name]
    model = model_from_dict(psa.load_model(path).to_dict() | {"parameters": {"threshold": written}})
    found = psa.least(model, "threshold", "sojourn", at_least=5, whole=whole, digits=3)
    assert (found.value, found.decided) == (4, True)
    assert found.estimate.value == pytest.approx(1 / 0.3 + 3 / 1.4, rel=1e-3)


def test_a_search_from_an_unstable_model(tmp_path, capsys):
    (file := tmp_path / "model.toml").write_text("family = 'queue'\narrival_rate = 3e4\nservice_rate = 0.01")
    assert (
        main(["target", str(file), "--measure", "E[S]", "--at-most", "0.01", "--least", "service_rate"]) == 0
    )
    assert capsys.readouterr().out.startswith("service_rate = 30100.")
    model = psa.Queue(arrival_rate=7, service_rate=1)
    assert psa.least(model, "arrival_rate", "throughput", at_least=0.95).value == pytest.approx(0.95)
    assert psa.highest_load(model, "E[L]", at_most=9).value == 0.9
    assert "unstable at every" in psa.least(model, "servers", "E[L]", at_most=9, load=2).note


def test_an_answer_at_either_end_of_a_range():
    def network(chance):
        return psa.Network(arrivals=[{"rate": 0.5}], service_rates=[1, 1], routing=[[0, chance], [0, 0]])

    found = psa.least(network(0.6), "routing[1][2]", "throughput2", at_least=0.4999, digits=4)
    assert found.decided and found.value == pytest.approx(0.9998, abs=1e-5)
    found = psa.least(MM1, "arrival_rate", "E[L]", at_most=2)
    assert 0 < found.value < 1e-6 and "Every value" in found.note


@pytest.mark.parametrize("relation", ["at_least", "at_most"])
def test_a_probability_in_percent_gets_a_hint(relation):
    assert "for 80%, write 0.8" in str(psa.least(MM1, "servers", "P[W=0]", **{relation: 80}))
    assert "write" not in str(psa.least(MM1, "servers", "E[L]", at_most=80))


def test_no_answer_is_decided_from_estimates_that_claim_nothing():
    model = psa.Queue(arrival_rate=0.5, service_rate=1, solver={"terms": 2})
    assert not psa.highest_load(model, "E[L]", at_least=50).decided
    assert not psa.highest_load(model, "E[L]", at_most=50).decided
    assert not psa.least(model, "arrival_rate", "E[L]", at_least=50).decided


@pytest.mark.parametrize("whole", [False, True])
def test_the_bracket_holds_the_truth_whatever_the_errors(whole):
    """The measure is x itself, known to within an error, or not at all in some stretch."""
    draws = np.random.default_rng(1)

    def ladder(x, upward):
        return (x + (2**k if upward else -(2**k)) for k in range(12))

    for _ in range(300):
        target, error, blind = (
            draws.uniform(5, 90),
            10 ** draws.uniform(-9, 0.5),
            sorted(draws.uniform(0, 60, 2)),
        )

        def outcome(x, error=error, blind=blind):
            if x < 1:
                return "unstable"
            if blind[0] < x < blind[1]:
                return Estimate(draws.uniform(0, 100), None, "unreliable")
            return Estimate(x + error * draws.uniform(-1, 1), error, "approximate")

        low, value, high = Search(outcome, target, True, whole).threshold(
            int(draws.integers(0, 150)), ladder, 6
        )
        assert low < target <= value == high
        if not blind[0] - 5 * error - 1 < target < blind[1] + 5 * error + 1:
            assert high - low <= 6 * error + (2 if whole else 3e-6)
