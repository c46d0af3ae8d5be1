"""Tails, percentiles and losses whose series look settled long before they are."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import psa_explorer as psa
from benchmarks.questions.cases import case
from benchmarks.questions.trials import BY_DEFAULT, SETTINGS, trials
from tests.families import closed_forms

CASES = Path(__file__).with_name("cases")
ROWS = list(csv.DictReader((CASES / "tails.csv").read_text().splitlines()))
each_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']} {row['measure']}")


def holds(found, truth, doubt=1e-9):
    return abs(found.value - truth) <= found.error + doubt * abs(truth)


def converged_on(found, truth, doubt=1e-9):
    return found.status == "converged" and holds(found, truth, doubt)


@each_row
def test_asked_for_by_name(row):
    model, name = psa.load_model(CASES / f"{row['model']}.toml"), row["measure"]
    found = psa.solve(model, measures=[name], loads=[model.load], max_seconds=120).at()[name]
    assert converged_on(found, float(row["expected"])), found


@pytest.mark.slow
@each_row
def test_read_after_a_default_solve(row):
    found = psa.solve(psa.load_model(CASES / f"{row['model']}.toml"), max_seconds=120).at()[row["measure"]]
    assert converged_on(found, float(row["expected"])), found


@each_row
@pytest.mark.parametrize("settings", [{"terms": 20}, {"terms": 120}, {"terms": 60, "G": 0}])
def test_the_series_alone_is_right_or_claims_nothing(row, settings):
    found = psa.solve(psa.load_model(CASES / f"{row['model']}.toml"), **settings).at()[row["measure"]]
    assert found.method == "series"
    assert found.status == "unreliable" or holds(found, float(row["expected"])), found


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("P[W<=200]", 1 - 0.99 * math.exp(-2)),
        ("P[L=300]", 0.01 * 0.99**300),
        ("E[max(L-150,0)]", 0.99**151 / 0.01),
        ("var[min(L,1) + (L>60)]", 0.99 + 3 * 0.99**61 - (0.99 + 0.99**61) ** 2),
        ("E[1/(1+L)]", -0.01 * math.log(0.01) / 0.99),
    ],
)
def test_the_series_alone_goes_on_until_it_has_passed_a_threshold(name, truth):
    model = psa.Queue(arrival_rate=0.99, service_rate=1)
    found = psa.solve(model, measures=[name], method="series", max_seconds=120).at()[name]
    assert converged_on(found, truth, 1e-12), found


@pytest.mark.parametrize("k", [300, 500, 5000])
def test_a_formula_for_the_empty_system_does_not_answer_for_one_far_length_too(k):
    """Beyond the first few lengths, P[L=n] of M/E2/1 falls by the same factor at each step."""
    model = psa.Queue(arrival_rate=0.999, service={"mean": 1, "erlang": 2})
    root = np.roots([(0.999 / 2) ** 2, -0.999 * (1 + 0.999 / 4), 1]).min()  # of z = B*(λ − λz), other than 1
    slope = 0.999 / (1 + 0.999 * (1 - root) / 2) ** 3
    truth = 0.001 + 0.001 * (root - 1) / (slope - 1) * root**-k
    name = f"P[L==0 or L=={k}]"
    assert converged_on(psa.solve(model, measures=[name], loads=[0.999]).at()[name], truth, 1e-12)


@pytest.mark.parametrize("spike", ["L-1000==3900", "L==70*70", "L*L==24010000", "abs(L/7-700)<0.1"])
def test_a_far_length_is_found_though_no_number_in_the_expression_names_it(spike):
    model, name = psa.Queue(arrival_rate=0.999, service_rate=1), f"P[L==0 or {spike}]"
    alone, truth = psa.solve(model, measures=[name], terms=100).at()[name], 0.001 * (1 + 0.999**4900)
    assert alone.status == "unreliable" or holds(alone, truth), alone
    assert converged_on(psa.solve(model, measures=[name], loads=[0.999]).at()[name], truth, 1e-12)


@pytest.mark.parametrize("load", [1e-7, 0.8, 0.9999])
def test_the_number_waiting_in_all_classes_has_a_formula(load):
    """By Cobham's formula. The rates differ too much for a series or a chain."""
    rates, speeds = np.array([0.5, 0.5e9]) * load, np.array([1, 1e9])
    model = psa.Queue(arrival_rates=rates, service_rates=speeds, preemptive=False)
    waits = (rates / speeds**2).sum() / (1 - load / 2) / np.array([1, 1 - load])
    found = psa.solve(model, measures=["E[Q]"], loads=[model.load]).at()["E[Q]"]
    assert found.status == "converged" and found.value == pytest.approx(rates @ waits, rel=1e-7)


def test_a_far_threshold_does_not_spoil_a_light_load():
    found = psa.solve(psa.Queue(arrival_rate=0.2, service_rate=1), terms=60).at()["E[min(L,500)]"]
    assert converged_on(found, 0.25)


def test_the_longest_tail_that_a_series_has_begun_is_not_taken_for_zero():
    """Its first coefficients are tiny, and rounding in the later ones must not pass for the end of the series."""
    model = psa.Rules(
        state={"n": 0},
        move=[
            {"rate": 0.5, "load": True, "set": {"n": "n + 2"}},
            {"when": "n", "rate": 1, "set": {"n": "n - 1"}},
        ],
        load=0.9989,
    )
    for name in ("P[n>500]", "P[n>9000]"):
        found = psa.solve(model, terms=600).at()[name]
        assert found.status == "unreliable" or found.value > 1e-4


def test_a_taylor_series_does_not_reach_states_that_were_too_rare_at_its_centre():
    lengths = closed_forms.mmc(93, 1, 100, capacity=101)
    model = psa.Queue(arrival_rate=30, service_rate=1, servers=100, capacity=101)
    found = psa.solve(model, loads=[0.3], terms=30).at(0.93)["E[L]"]
    assert found.status == "unreliable" or holds(found, np.arange(len(lengths)) @ lengths)


@pytest.mark.parametrize("ratio", [1e3, 1e5, *(pytest.param(r, marks=pytest.mark.slow) for r in (1e7, 1e9))])
def test_very_unequal_rates(ratio):
    """The first class is M/M/1 at load 0.5. The series may give up on the largest ratios, and a formula may not."""
    model = psa.Queue(arrival_rates=[0.5, 0.3 * ratio], service_rates=[1, ratio], preemptive=True)
    alone, helped = psa.solve(model, terms=150).at(), psa.solve(model).at()
    for name, truth in {"P[L=0]": 0.2, "E[N1]": 1, "E[N1^4]": 75, "sd[W1]": 3**0.5, "P[W1>0]": 0.5}.items():
        assert converged_on(helped[name], truth, 1e-15), name
        assert alone[name].status == "unreliable" or holds(alone[name], truth, 1e-15), name
    assert ratio > 1e5 or converged_on(alone["P[L=0]"], 0.2, 1e-15)


def test_a_tiny_lower_tail_has_its_digits():
    at = psa.solve(psa.Queue(arrival_rate=100, service_rate=1, servers=math.inf)).at()
    assert converged_on(at["P[L<=1]"], 101 * math.exp(-100))
    at = psa.solve(psa.Queue(arrival_rate=0.5, service_rate=1)).at()
    assert converged_on(at["P[S<=1e-12]"], -math.expm1(-0.5e-12))


def test_a_percentile_far_below_the_mean_has_its_digits():
    """An urgent customer is almost never held up, but then by a service that is 1e8 times longer than its own."""
    model = psa.Queue(arrival_rates=[1e-4, 0.1], service_rates=[1e8, 1], preemptive=False)
    found = psa.solve(model, measures=["p50[S1]"]).at()["p50[S1]"]
    # P[S1 > t] = 0.1 exp(−t) + 0.9 exp(−1e8 t), but for terms of about 1e-12.
    assert converged_on(found, math.log(0.9 / (0.4 - 0.1 * 8.1e-9)) / 1e8, 1e-7), found


def _batches(size, load):
    """Most customers come singly. A tenth of them come in batches of this size."""
    arrivals = [
        {"rate": rate, "load": True, "set": {"n": f"n + {count}"}}
        for count, rate in ((1, 0.9), (size, 0.1 / size))
    ]
    departure = {"when": "n", "rate": 1, "set": {"n": "n - 1"}}
    return psa.Rules(state={"n": 0}, move=[*arrivals, departure], load=load)


def _batch_lengths(size, load, most):
    """P[n=0] to P[n=most], from the balance of the flows across each level."""
    chances = [1 - load]
    for n in range(most):
        chances.append(load * (0.9 * chances[n] + 0.1 / size * sum(chances[max(n + 1 - size, 0) :])))
    return np.array(chances)


@pytest.mark.parametrize(
    ("size", "most", "settings"), [(20, 130, {"terms": 38, "G": 0.1}), (5, 149, {"terms": 218})]
)
def test_far_states_that_enter_the_series_faintly_are_waited_for(size, most, settings):
    found = psa.solve(_batches(size, 0.95), **settings).at()[f"P[n<={most}]"]
    assert found.status == "unreliable" or holds(found, _batch_lengths(size, 0.95, most).sum()), found
    found = psa.solve(_batches(size, 0.3), terms=400).at()["P[n<=30]"]
    assert converged_on(found, _batch_lengths(size, 0.3, 30).sum()), found


def test_a_threshold_behind_erlang_service_is_waited_for():
    """The truth is from the Pollaczek–Khinchine formula for the lengths of M/E10/1."""
    model = psa.Queue(arrival_rate=0.95, service={"erlang": 10, "mean": 1})
    alone, helped = psa.solve(model, terms=157, G=1).at(), psa.solve(model).at()
    assert alone["E[min(L,57)]"].status == "unreliable" or holds(alone["E[min(L,57)]"], 10.8219791, 1e-8)
    assert converged_on(helped["E[min(L,57)]"], 10.8219791, 1e-8)


def _faults(seeds, settings):
    found = [trial for seed in seeds for setting in settings for trial in trials(case(seed), setting, 120)]
    return found, [f"{t.fault}: {t.call} is {t.question.truth!r}, not {t.answer!r}" for t in found if t.fault]


def test_drawn_questions_by_a_short_series():
    found, faults = _faults(range(5000, 5038), ["terms"])
    assert not faults
    assert sum(trial.claims for trial in found) > 0.5 * len(found)


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS)
def test_drawn_questions(setting):
    found, faults = _faults(range(5038, 5057), [setting])
    assert not faults
    assert sum(trial.claims for trial in found) > (0.95 if setting in BY_DEFAULT else 0.4) * len(found)
