"""Numbers, lists and keywords as people give them, and the advice that they get when those are wrong."""

import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import psa_explorer as psa
from psa_explorer import assets
from psa_explorer.cli import arguments
from psa_explorer.solver.base import fields
from psa_explorer.solver.models import model_from_dict

MM1 = psa.Queue(arrival_rate=0.5, service_rate=1)


@pytest.mark.parametrize(
    ("given", "number"),
    [
        ("0.5", 0.5),
        (" .5 ", 0.5),
        ("−2", -2),
        ("1E-3", 0.001),
        ("1/3", 1 / 3),
        ("1.5 / 60", 0.025),
        (Fraction(1, 4), 0.25),
        (Decimal("0.1"), 0.1),
        (np.float32(0.5), 0.5),
    ],
)
def test_a_number_in_any_form(given, number):
    assert fields.real("x", given) == number


@pytest.mark.parametrize(
    "given", ["", "1/0", "1/2/3", "1 1/2", "1,5", "nan", "inf", "1e999", "2 h", True, pd.NA, [1]]
)
def test_what_is_no_finite_number_is_refused(given):
    with pytest.raises(psa.ModelError, match=r"^x: "):
        fields.real("x", given)


def quoted(value):
    if isinstance(value, dict):
        return {key: entry if key == "move" else quoted(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [quoted(entry) for entry in value]
    return repr(value) if type(value) in (int, float) else value


def test_every_example_is_the_same_with_its_numbers_in_quotes():
    for example in assets.examples():
        model = psa.load_model(example.path)
        other = model_from_dict(quoted(model.to_dict()))
        assert other == model and other.load == model.load


def test_text_that_looks_like_a_number_stays_text():
    model = psa.BirthDeath(
        name="1/2", names=["1"], arrival=["1/3"], departure=["mu"], parameters={"mu": "2/3"}
    )
    assert {
        "name": "1/2",
        "names": ["1"],
        "arrival": ["1/3"],
        "parameters": {"mu": 2 / 3},
    }.items() <= model.to_dict().items()


def test_the_columns_of_a_data_frame_are_lists():
    frame = pd.DataFrame({"rate": [2.0, 4.0], "room": [3, 5], "name": ["saw", "drill"]}, index=[7, 3])
    routing, arrivals = [[0, 1], [0, 0]], [{"rate": 1}]
    assert psa.Network(
        arrivals=arrivals,
        service_rates=frame["rate"],
        capacities=frame["room"],
        names=frame["name"],
        routing=pd.DataFrame(routing),
    ) == psa.Network(
        arrivals=arrivals, service_rates=[2, 4], capacities=[3, 5], names=["saw", "drill"], routing=routing
    )


def test_the_settings_of_a_solve_may_be_quoted():
    solution = psa.solve(psa.Queue(arrival_rate="1/2", service_rate="1"), terms="30", G="0.5", loads="1/4")
    assert solution.at("1/4")["E[L]"].value == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: psa.Queue(arrival_rate=1, service_rate=1, server=2), "server: .* Did you mean servers"),
        (lambda: psa.Polling(arival_rates=[1], service_rates=[2]), "Did you mean arrival_rates"),
        (lambda: psa.ShortestQueue(service_rates=[2]), "arrival_rate: this key is missing"),
        (lambda: psa.solve(MM1, digit=4), "Did you mean digits"),
        (lambda: psa.sweep(MM1, {"load": [0.5]}, measure="E[L]"), "Did you mean measures"),
        (lambda: psa.Queue(1, 2), r"as in Queue\(arrival_rate="),
    ],
)
def test_a_wrong_keyword_is_a_model_error_and_still_a_type_error(make, words):
    with pytest.raises(psa.ModelError, match=words) as caught:
        make()
    assert isinstance(caught.value, TypeError)


def test_a_subclass_may_have_arguments_of_its_own():
    class Pair(psa.ShortestQueue):
        def __init__(self, rate, **more):
            super().__init__(arrival_rate=rate, service_rates=[1, 1], **more)

    assert Pair(1.5, weights=[1, 2]).load == 0.75


def test_at_takes_one_load():
    solution = psa.solve(MM1, terms=20)
    for loads in ([0.5, 0.6], np.array([0.5, 0.6]), []):
        with pytest.raises(psa.ModelError, match="curve"):
            solution.at(loads)
    assert solution.at([0.75])["E[L]"].value == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("p0.95[W]", r"ask for p95\[W\]"),
        ("P.999(L)", r"ask for p99.9\(L\)"),
        ("E[L] + p0.5[L]", "p50"),
        ("P[L>1,000]", "Write 1000"),
        ("P[W<=1,5]", "Write 1.5"),
        ("E[min(L,1,000)]", "Write 1000"),
    ],
)
def test_a_measure_that_would_be_misread_is_refused(name, advice):
    with pytest.raises(psa.ModelError, match=advice):
        MM1.measure(name)


def test_a_percentile_below_one_percent_can_still_be_asked_for():
    found = psa.solve(MM1, measures=["p00.5[S]"]).at()["p00.5[S]"]
    assert found.value == pytest.approx(-np.log(0.995) / 0.5)


def test_every_measure_that_a_message_suggests_is_accepted():
    wrong = ["nonsense", "E[x9]", "E[2]", "W", "W1", "E[W+L]", "E[S1+L]", "P[S=1]", "p0.9[L]"]
    usual = ["E[W]", "E[W1]", "E[S1]", "E[Q]", "sd[Q1]", "E[H]", "sd[Y]", "E[S^2]", "P[busy]", "throughput"]
    refused = []
    for example in assets.examples():
        model = psa.load_model(example.path)
        for name in wrong[: -1 if model.family == "rules" else None] + usual:
            try:
                model.measure(name)
            except psa.ModelError as error:
                cure = str(error).partition(": ")[2]
                for suggested in re.findall(r"\b(?:E|sd|P|p[\d.]+|corr)\[[^\]]+\]", cure):
                    try:
                        model.measure(suggested)
                    except psa.ModelError:
                        refused.append((example.path.name, name, suggested))
    assert refused == []


def test_flags_take_fractions():
    options = arguments.parse(["solve", "file", "--load", "1/4,0.5", "--max-seconds", "1/2"])
    assert (options.load, options.max_seconds) == ([0.25, 0.5], 0.5)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("check file --events 1,000,000", "Write 1000000"),
        ("solve file --terms many", "not a whole number"),
        ("solve file --load 80%", "Write 0.8"),
        ("solve file --load 0,75", "Write 0.75"),
        ("sweep file --vary capacity=10,000", "Write 10000"),
        ("sweep file --vary service_rate=0,05", "Write 0.05"),
    ],
)
def test_a_flag_gets_advice_that_fits_it(words, advice):
    with pytest.raises(psa.ModelError, match=advice):
        arguments.parse(words.split())
