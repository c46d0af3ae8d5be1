"""Stations, blocking networks and rules, against closed forms and chains that were written apart."""

import csv
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest

import psa_explorer as psa
from benchmarks.calibration import figures
from benchmarks.course import GROUPS, run
from psa_explorer.model_file import read_model, write_model
from tests.families import closed_forms, course_chains
from tests.families.chains import Distribution, plus
from tests.families.harness import check, check_chain

CASES = Path(__file__).with_name("cases")
ROWS = list(csv.DictReader((CASES / "values.csv").read_text().splitlines()))
TANDEM = {"family": "network", "service_rates": [2, 2], "routing": [[0, 1], [0, 0]]}
ARRIVE, SERVE = (
    {"rate": 0.5, "load": True, "set": {"n": "n + 1"}},
    {"rate": 1, "when": "n", "set": {"n": "n - 1"}},
)


def rules(*moves, **keys):
    return {"family": "rules", "state": {"n": 0}, "move": list(moves)} | keys


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']} {row['measure']}")
def test_the_cases_of_a_course(row):
    model = psa.load_model(CASES / f"{row['model']}.toml")
    assert read_model(write_model(model).encode()) == model
    if row["expected"] == "unstable":
        with pytest.raises(psa.ModelError, match="unstable"):
            psa.solve(model)
        return
    found, truth = psa.solve(model).at()[row["measure"]], float(row["expected"])
    assert found.status == "converged"
    assert abs(found.value - truth) <= found.error + 1e-9 * truth


@pytest.mark.parametrize("group", range(3), ids=GROUPS)
def test_random_models_against_chains_written_apart(group):
    found = run(range(6000 + group, 6021, 3), seconds=30)
    assert all(trial.estimate.status == "converged" for trial in found if trial.setting == "default")
    assert figures(found).worst_shortness <= 1 and len(found) > 150


def test_thousands_of_servers():
    with mpmath.workdps(30):
        a, c = mpmath.mpf(4900), 5000
        loss = a**c * mpmath.exp(-a) / mpmath.gammainc(c + 1, a)
        waits = float(loss / (1 - a / c * (1 - loss)))
    truths = {
        "P[W>0]": waits,
        "E[W]": waits / 100,
        "P[W>0.01]": waits / math.e,
        "p99[W]": math.log(100 * waits) / 100,
    }
    check({"family": "queue", "arrival_rate": 4900, "service_rate": 1, "servers": c}, truths)


def test_infinitely_many_servers_hold_a_poisson_number():
    table = {"family": "queue", "arrival_rate": 4, "service": {"mean": 2, "erlang": 2}, "servers": math.inf}
    check(table, {"E[L]": 8, "sd[L]": 8**0.5, "P[L=0]": math.exp(-8), "P[S>1]": 2 / math.e, "p50[L]": 8})


def test_a_closed_network_against_mean_value_analysis():
    means, lengths = np.array([50, 0.2, 0.3, 0.15]), np.zeros(4)
    for population in range(1, 201):
        stays = means * (1 + lengths * [0, 1, 1, 1])
        lengths = (rate := population / stays.sum()) * stays
    service = [{"mean": 50, "servers": math.inf, "scv": 2}, *({"mean": mean} for mean in means[1:])]
    table = {
        "family": "network",
        "population": 200,
        "service": service,
        "routing": np.roll(np.eye(4), 1, 1).tolist(),
    }
    check(table, {"E[N3]": lengths[2], "throughput1": rate, "E[S2]": stays[1], "P[busy3]": 0.3 * rate})


def test_the_load_of_a_closed_network_is_the_speed_of_station_1():
    keys = {
        "population": 4,
        "service": [{"mean": 1, "erlang": 2}, {"mean": 0.7}],
        "routing": [[0, 1], [1, 0]],
    }
    faster = keys | {"service": [{"mean": 1 / 2.5, "erlang": 2}, {"mean": 0.7}]}
    check({"family": "network"} | keys, course_chains.network(faster)[0], load=2.5)


def test_the_longest_blocked_goes_first():
    keys = {
        "arrivals": [{"rate": 1, "batch": [1, 0, 0]}, {"rate": 2, "batch": [0, 1, 0]}],
        "service": [{"rate": 3, "servers": 2}, {"mean": 0.3, "scv": 2}, {"rate": 1.5}],
        "routing": [[0, 0, 1], [0, 0, 1], [0, 0, 0]],
        "capacities": [3, 2, 1],
    }
    check({"family": "network"} | keys, course_chains.network(keys)[0])


def test_a_delay_station_in_an_open_loop():
    keys = {
        "arrivals": [{"rate": 0.5, "batch": [1, 0]}],
        "service": [{"mean": 0.5, "erlang": 2}, {"mean": 3, "servers": math.inf}],
        "routing": [[0, 1], [0.3, 0]],
    }
    truths, edge = course_chains.network(keys, 40)
    assert edge < 1e-14
    check({"family": "network"} | keys, truths)


def test_blocking_lowers_the_stability_limit():
    """Two servers with no room between them pass 2μ/3 customers in a unit of time (Hunt 1956)."""
    table = TANDEM | {"capacities": [math.inf, 1]}
    model = psa.Network(arrivals=[{"rate": 1}], **{k: v for k, v in table.items() if k != "family"})
    assert psa.solve(model).stability_limit == pytest.approx(2 / 3, rel=1e-8)
    with pytest.raises(psa.ModelError, match="unstable"):
        psa.solve(model, loads=[0.7])


def test_a_modulated_stream_into_a_finite_room():
    def moves(state):
        n, phase = state
        yield (n, 1 - phase), 1
        yield (plus(n, 0), phase), (2, 0.2)[phase] * (n[0] < 3)
        yield (plus(n, 0, -1), phase), 2 * (n[0] > 0)

    chain = Distribution(((0,), 0), moves)
    process = {"D0": [[-3, 1], [1, -1.2]], "marks": [{"D": [[2, 0], [0, 0.2]]}]}
    lost = chain.mean(lambda n, phase: (2, 0.2)[phase] * (n[0] == 3)) / 1.1
    table = {"family": "network", "arrival_process": process, "service_rates": 2, "capacities": 3}
    check_chain(table, chain, ["E[N1]"], {"P[block1]": lost})


def test_a_set_up_time_with_a_large_room():
    service, first = {"mean": 0.5, "erlang": 2}, {"mean": 2}
    table = {"family": "network", "arrivals": [{"rate": 0.5}], "service": [service | {"first": first}]}
    check(
        table | {"capacities": [80]}, {"E[N1]": closed_forms.mg1_first_service(0.5, service, first)["E[L]"]}
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"routing": [[0, 1], [0.3, 0]], "capacities": [2, 3]}, "deadlock.*N1 = 2, N2 = 3.*1 → 2 → 1"),
        ({"population": 3}, "has no arrivals"),
        ({"arrivals": None, "population": 3}, "row 2 sums to 0.*closed"),
        ({"arrivals": None, "population": 4, "routing": [[0, 1], [1, 0]], "capacities": 2}, "deadlock"),
        ({"capacities": 2, "blocking": "before"}, "blocking: 'before' is unknown"),
    ],
)
def test_bad_networks(keys, words):
    with pytest.raises(psa.ModelError, match=words):
        check(TANDEM | {"arrivals": [{"rate": 1}]} | keys, {"E[L]": 0})


def test_rules_that_ignore_the_load_are_answered_without_a_series():
    check(rules(ARRIVE | {"load": False}, SERVE), {"E[n]": 1, "P[n > 2]": 0.125})
    check(rules(ARRIVE | {"load": False, "when": "n < 1"}, SERVE), {"E[n]": 1 / 3})


def test_a_start_that_is_left_for_good():
    check(rules(ARRIVE, SERVE | {"when": "n > 3"}), {"E[n]": 4, "P[n == 3]": 0.5})


def test_names_keep_their_case_and_parameters_serve_in_measures():
    text = """family = "rules"
        [parameters]
        K = 2
        k = 0.5
        [state]
        N = 0
        [[move]]
        rate = "k"
        load = true
        set = { N = "N + 1" }
        [[move]]
        name = "Done"
        when = "N > 0"
        rate = "sqrt(exp(log(1)))"
        set = { N = "N - 1" }
        [measures]
        Stay = "E[N] / rate[Done]"
    """
    found = psa.solve(read_model(text.encode())).at()
    assert [found[name].value for name in ("Stay", "P[N > K]", "p90[N]")] == pytest.approx([2, 0.125, 3])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            rules(ARRIVE, SERVE | {"when": "1", "name": "done"}),
            r"number 2 \(done\): it sets n to -1 at n = 0",
        ),
        (rules(ARRIVE, SERVE | {"rate": "3.5 - n"}), r"number 2: its rate is negative \(-0.5\) at n = 4"),
        (rules(ARRIVE | {"set": {"m": "1"}}, SERVE), "there is no variable m"),
        (rules(ARRIVE | {"set": {"n": "n + 0.5"}}, SERVE), "sets n to 0.5"),
        (rules(ARRIVE | {"when": "n < 3"}), "no move leaves the state at n = 3"),
        (rules(ARRIVE | {"rate": "__import__('os')"}, SERVE), "number 1, rate"),
        (rules(ARRIVE | {"rate": 2}, SERVE), "unstable"),
        (rules(ARRIVE | {"rate": 2, "load": False}, SERVE), "unstable"),
        (rules(ARRIVE, SERVE | {"rate": "1 / (1 + 0.01 * n)"}), "unstable"),
        (
            rules(ARRIVE, SERVE, measures={"stay": "E[n] / rate[out]"}),
            "measures, stay.*no move has this name",
        ),
    ],
)
def test_mistakes_in_rules(table, words):
    with pytest.raises(psa.ModelError, match=words):
        check(table, {"E[n]": 0})


def test_a_custom_chain_that_does_not_drain():
    def moves(state):
        n, awake = state
        yield (n + 1, int(awake or n >= 2)), 0.7, 1
        if awake:
            yield (n - 1, int(n > 1)), 1, 0

    found = psa.solve(psa.Custom(moves=moves, start=(0, 0), queues=1), loads=[1]).at()["E[N1]"]
    assert (found.status, found.method) == ("converged", "series")
    assert found.value == pytest.approx(0.7 / 0.3 + 1, abs=found.error + 1e-13)


@pytest.mark.parametrize("preemptive", [True, False])
def test_the_formula_for_like_classes_at_several_servers(preemptive):
    keys = {"arrival_rates": [0.5, 0.4], "service": [{"mean": 1}] * 2, "servers": 3, "preemptive": preemptive}
    model, (truths, _) = psa.Queue(**keys), course_chains.station(keys, 32)
    for name in ("E[W1]", "E[W2]", "E[N2]"):
        assert model.measure(name).value_in(model.exact(model.load)) == pytest.approx(truths[name], rel=1e-11)


def test_a_long_line_with_blocking_is_answered():
    """All that arrives must leave."""
    line = {"service_rates": 1, "routing": np.eye(6, k=1).tolist(), "capacities": [math.inf] + [3] * 5}
    solution = psa.solve(
        psa.Network(arrivals=[{"rate": 0.55}], **line), loads=[0.55], measures=["P[busy6]"], digits=2
    )
    assert solution.at()["P[busy6]"].value == pytest.approx(0.55, abs=solution.at()["P[busy6]"].error + 1e-12)


@pytest.mark.parametrize("room", ["200", "1e9"], ids=["finite", "one bound"])
def test_large_rules_with_a_bound_on_an_overloaded_queue(room):
    moves = [
        {"when": "a < 200", "rate": 1.1, "load": True, "set": {"a": "a + 1"}},
        {"when": f"a and b < {room}", "rate": 1, "set": {"a": "a - 1", "b": "b + 1"}},
        {"when": "b", "rate": 2, "set": {"b": "b - 1"}},
    ]
    # The first queue is M/M/1/200, but for the 2⁻²⁰⁰ of the time that the second is full.
    truth = closed_forms.mmc(1.1, 1, 1, 200)
    check(rules(*moves, state={"a": 0, "b": 0}), {"E[a]": truth @ np.arange(len(truth))}, max_seconds=8)
