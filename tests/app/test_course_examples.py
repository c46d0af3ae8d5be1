"""The examples of a course, against chains and formulas written apart."""

import math

import pytest

import psa_explorer as psa
from psa_explorer.app.sidebar import example_model
from psa_explorer.assets import GROUPS, examples
from tests.families import course_chains

RULES = [example.key for example in examples() if example.family == "rules"]


def value(key, name):
    model = example_model(key)
    return psa.solve(model).at(model.load)[name].value


@pytest.mark.parametrize("key", RULES)
def test_rules_agree_with_python_s_own_reading(key):
    keys = example_model(key).to_dict() | {"load": 0.3}
    expected, _ = course_chains.rules(keys, {1: 70, 2: 20, 3: 6}[len(keys["state"])])
    found = psa.solve(example_model(key), loads=[0.3]).at(0.3)
    for name in (name for name in expected if name.startswith(("E[", "rate["))):
        assert found[name].value == pytest.approx(expected[name], rel=1e-5), name


@pytest.mark.parametrize(
    ("key", "name", "expected"),
    [
        ("retrials", "E[orbit]", 0.7**2 / 0.3 * (1 + 1 / 0.5)),
        ("vacations", "sojourn", 1 / 0.3 + 2),
        ("threshold-control", "E[n]", 0.7 / 0.3 + 1),
        ("overflow", "lost", 5**8 / math.factorial(8) / sum(5**k / math.factorial(k) for k in range(9))),
        (
            "erlang-b",
            "P[block]",
            7**10 / math.factorial(10) / sum(7**k / math.factorial(k) for k in range(11)),
        ),
        ("mg1", "E[W]", 0.8 * (1 + 4) / (2 * 0.2)),
    ],
)
def test_closed_forms(key, name, expected):
    assert value(key, name) == pytest.approx(expected, rel=1e-6)


def test_every_group_of_the_menu_has_examples_and_every_example_a_group():
    assert {example.group for example in examples()} == set(GROUPS)
