"""The example of docs/adding-a-family.md, run as printed."""

import importlib
import re
from pathlib import Path

import pytest

from psa_explorer.model_file import read_model
from psa_explorer.solver.analysis.direct import direct
from psa_explorer.solver.models import FAMILIES
from psa_explorer.solver.solve import solve


def test_the_documented_family_solves_from_a_model_file(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "adding-a-family.md").read_text(encoding="utf-8")
    (tmp_path / "priority.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[0], encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(FAMILIES, "priority", importlib.import_module("priority").Priority)
    model = read_model(b'family = "priority"\narrival_rates = [0.3, 1]\nservice_rates = [1, 2]')
    # Queue 1 is M/M/1. Queue 2 follows from the work in the system, Σ λ/μ² over 1 − ρ.
    truths = {"E[N1]": 3 / 7, "E[N2]": 2 * (0.55 / 0.2 - 3 / 7)}
    solved = solve(model)
    assert {name: solved.estimate(name, 0.8).value for name in truths} == pytest.approx(truths)
    assert direct(model, 0.8, truths).values == pytest.approx(truths)
