"""Exact formulas and simulation, where the series ends. The truths come from tests/families and from a C simulator."""

import shutil

import numpy as np
import pytest
from numba import njit

import psa_explorer as psa
from benchmarks.heavy_traffic import EXACT_KINDS, exact_lengths
from benchmarks.many_queues import KINDS, heavy_case
from benchmarks.plain_simulator import mean_lengths
from psa_explorer.solver import storage
from psa_explorer.solver.again import next_request
from psa_explorer.solver.analysis.exact_check import beside_exact
from psa_explorer.solver.analysis.simulation import simulate
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.kernels.moves import HEADER, call, call_for_one
from psa_explorer.solver.methods import simulation
from psa_explorer.solver.methods.exact import Exact
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.solve import solve
from psa_explorer.solver.summation.bridging import bridge
from tests.families import chains
from tests.families import closed_forms as exact
from tests.families.test_networks import network
from tests.families.test_polling import SERVICES, WALKS, polling


def first_case(kind, queues, load):
    cases = map(heavy_case, range(KINDS.index(kind), 10**4, len(KINDS)))
    return next(m for _, m in cases if m.queues == queues and abs(m.load / m.stability_limit - load) < 0.01)


def by_formula(table, name):
    model = model_from_dict(table)
    found = Exact(model, 1.0).values(model.measure(name), np.array([model.load]))
    return found.values[0], found.errors[0]


@pytest.mark.parametrize("walks", [None, WALKS, [{"mean": 0.4}, {"mean": 0}]])
@pytest.mark.parametrize("visits", [["exhaustive"] * 2, ["gated", "exhaustive"]])
def test_the_polling_formula_against_the_chain(visits, walks):
    table = polling([0.1, 0.15], SERVICES, visits, **({"switchover": walks} if walks else {}))
    chain = chains.polling(table, 22)
    for name in ("E[N1]", "E[N2]", "E[L]"):
        assert by_formula(table, name)[0] == pytest.approx(chain[name], rel=1e-6)
    assert by_formula(table, "sd[N1]")[1] == by_formula(table, "P[N1=100]")[1] == np.inf


def test_the_product_form_against_the_chain():
    table = network(
        [(0.3, [1, 0]), (0.1, [0, 1])],
        [{"rate": 1}, {"rate": 0.4, "servers": 3}],
        routing=[[0.1, 0.5], [0.2, 0]],
    )
    chain = chains.network(table, 45)
    for name in ("E[N1]", "sd[N2]", "E[L]", "sd[L]", "P[L=0]", "P[L>6]", "corr[N1,N2]"):
        value, error = by_formula(table, name)
        assert abs(value - chain[name]) < 1e-9 and error < 1e-10


@pytest.mark.parametrize("kind", EXACT_KINDS)
def test_sixteen_queues_get_exact_means(kind):
    model = first_case(kind, 16, 0.95)
    names = [f"E[N{j + 1}]" for j in range(16)]
    found = psa.solve(model, measures=names, max_seconds=5).at()
    for name, truth in zip(names, exact_lengths(model.to_dict()), strict=True):
        assert (found[name].status, found[name].method) == ("converged", "exact")
        assert abs(found[name].value - truth) <= found[name].error + 1e-12 * truth


def test_the_series_answers_where_it_can_and_the_formula_still_checks_it():
    solved = solve(model_from_dict(polling([0.3, 0.4], [{"rate": 1}] * 2, ["gated"] * 2)))
    [(other, truth)] = beside_exact(solved, ["E[W1]", "sd[W1]"], 0.7).values()
    assert other == solved.estimate("E[W1]", 0.7) and (other.method, truth.method) == ("series", "exact")
    assert abs(other.value - truth.value) <= other.error + truth.error


every_move, one_group = njit(call), njit(call_for_one)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rule_s_groups_hold_all_its_moves_at_their_rates(kind):
    rule = first_case(kind, 4, 0.9).rule(0.9)
    search, out = Search(rule), rule.buffer()
    search.extend(4, lambda: None)

    def moves():
        rows = out[HEADER:].reshape(-1, len(rule.start) + 2)[: out[0]]
        return [
            (rate, *row[1:]) for rate, row in zip(rows.view(float)[:, 0], rows.tolist(), strict=True) if rate
        ]

    for state in search.states(0, search.size)[::7].astype(np.int64):
        every_move(rule.address, state, rule.tables, out)
        whole, found, point = moves(), [], 0.0
        while len(found) < len(whole):
            total = one_group(rule.address, state, rule.tables, out, out.view(float), point + 1e-12)
            assert moves() and total == pytest.approx(sum(move[0] for move in whole))
            found += moves()
            point = sum(move[0] for move in found)
        assert found == whole


@pytest.mark.skipif(not shutil.which("cc"), reason="the plain simulator needs a C compiler")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in EXACT_KINDS])
def test_the_simulation_agrees_with_one_written_apart(kind):
    model = first_case(kind, 5, 0.8)
    found = simulate(model, model.load, [f"E[N{j + 1}]" for j in range(5)], events=2_000_000)
    for ours, theirs, error in zip(found.values(), *mean_lengths(model.to_dict(), 0.4), strict=True):
        assert abs(ours.value - theirs) < 2.5 * ours.half_width + 5 * error < 0.2 * theirs


def test_the_controls_cut_the_noise_tenfold_and_leave_no_bias():
    model = first_case("gated and exhaustive", 6, 0.9)
    truth = exact_lengths(model.to_dict()).sum()
    runs = [simulate(model, model.load, ["E[L]"], seed=seed, events=1_000_000)["E[L]"] for seed in range(8)]
    # Without controls, a million events give about 6%.
    assert all(abs(run.value - truth) < 2 * run.half_width < 0.012 * truth for run in runs)


@pytest.fixture(scope="module")
def many():
    """Twelve like queues with 1-limited service, whose wait the conservation law gives."""
    model = psa.Polling(arrival_rates=[0.075] * 12, service_rates=[1] * 12, bernoulli=[0] * 12)
    return solve(model, Request(whole_curve=True, max_seconds=20))


def test_a_model_too_large_for_the_series_is_answered_along_its_curve(many):
    found = many.estimate("E[W3]", many.model.load)
    assert (found.status, found.method) == ("approximate", "simulation")
    assert abs(found.value - 9) <= found.error < 0.04 * 9
    loads = np.linspace(0.62, 0.89, 30)
    curve = many.curve("E[W]", loads)
    assert (abs(curve.values - loads / (1 - loads)) <= curve.errors).all()
    assert many.estimate("E[W]", 0.9999).status == "unreliable"


def test_a_run_too_short_below_the_load_asked_for_is_tried_again(monkeypatch):
    tried = []
    monkeypatch.setattr(simulation, "_simulate", lambda _, load, seconds, *__: tried.append((load, seconds)))
    model = psa.Polling(arrival_rates=[0.075] * 12, service_rates=[1] * 12, bernoulli=[0] * 12)
    solve(model, Request(whole_curve=True, max_seconds=3))
    (asked, _), (below, first), (again, second) = tried[:3]
    assert below == again < asked and second > first
    assert sum(load > asked for load, _ in tried) == 1


def test_a_simulated_network_is_not_solved_again_for_each_wait():
    model = first_case("network", 6, 0.8)
    solved = solve(model, Request(max_seconds=2))
    assert "E[S1]" not in solved.aimed_measures
    assert solved.estimate("E[S1]", model.load).status == "approximate"
    assert next_request(solved, ["E[S1]"], [model.load]) is None
    assert next_request(solved, ["E[S1]"], [0.9])


def test_a_simulation_reads_back_from_storage(many):
    load = many.model.load
    assert storage.from_bytes(storage.to_bytes(many)).estimate("sd[W3]", load) == many.estimate(
        "sd[W3]", load
    )


@pytest.mark.parametrize(
    "settings", [{"terms": 12}, {"G": 1, "max_seconds": 0.5}, {"method": "series", "max_seconds": 0.5}]
)
def test_terms_G_or_the_method_leave_the_series_alone(settings):
    model = first_case("gated and exhaustive", 4, 0.95)
    assert {each.method for each in psa.solve(model, digits=12, **settings).at().values()} == {"series"}


def test_a_run_that_misses_a_rare_long_service_claims_nothing():
    wild = [{"mean": 1, "scv": 1e8}, {"mean": 1}]
    found = simulate(
        model_from_dict(polling([0.3, 0.3], wild, [{"limit": 1}] * 2)), 0.6, ["E[L]"], events=200_000
    )
    assert found["E[L]"].half_width == np.inf


def test_a_sweep_reaches_as_far():
    model = psa.Polling(arrival_rates=[0.09] * 10, service_rates=[1] * 10, bernoulli=[0] * 10)
    [row] = psa.sweep(model, {"bernoulli": [0.5]}, "E[W]", digits=2, workers=1).rows()
    assert row["method"] == "simulation"
    assert abs(row["value"] - exact.mg1(0.9, {"rate": 1})["E[W]"]) <= row["error"] < 0.05


@pytest.mark.parametrize(
    "function", [np.sin, np.exp, lambda x: np.logaddexp(0, 3 * x), lambda x: abs(x - 0.2)]
)
def test_a_bridge_covers_its_error(function):
    nodes = np.arange(-2, 2.1, 0.5)
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, len(nodes))
    for at in np.linspace(-1.99, 1.99, 80):
        value, error = bridge(nodes, function(nodes) + noise, np.full(len(nodes), 0.01), at, 1)
        assert abs(value - function(at)) <= error < 0.2 * max(function(at), 2)
    assert bridge(nodes, nodes, 0 * nodes, 2.1, 1)[1] == np.inf


@pytest.mark.parametrize("nodes", [np.arange(-2, 2.1, 0.5), np.array([-3, -2, -1, 0, 0.5, 1, 1.5, 2])])
def test_a_bridge_covers_a_kink_wherever_it_lies(nodes):
    for kink in np.linspace(-0.95, 0.95, 39):
        value, error = bridge(nodes, abs(nodes - kink), np.full(len(nodes), 1e-9), kink, 1)
        assert abs(value) <= error < 1


def test_a_control_that_is_only_rounding_adds_no_bias():
    """While the first queue's gate holds anyone the phase is 0, so the product of the two is 0 in every state."""
    _, model = heavy_case(1007)
    assert model.to_dict()["discipline"] == ["gated", *["exhaustive"] * 3]
    found = simulate(model, model.load, [f"E[N{j}]" for j in (1, 2, 3, 4)], seed=1, events=2 * 10**6)
    for interval, truth in zip(found.values(), exact_lengths(model.to_dict()), strict=True):
        assert abs(interval.value - truth) <= 2 * interval.half_width < 0.02 * truth
