import doctest
import importlib

import pytest

TEACHING = ["engine.recurrence", "summation.mapping", "summation.epsilon", "summation.acceleration"]


@pytest.mark.parametrize("name", TEACHING)
def test_the_examples_run(name):
    failed, attempted = doctest.testmod(importlib.import_module(f"psa_explorer.solver.{name}"))
    assert attempted and not failed
