"""docs/guides/adding-a-family.md, followed step by step."""

import re
import runpy
from pathlib import Path

import pytest

from psa_explorer.layouts.forms import Form
from psa_explorer.model_file import read_model
from psa_explorer.solver import models
from psa_explorer.solver.analysis.chain_check import solve_chain
from psa_explorer.solver.analysis.laws import residuals
from psa_explorer.solver.solve import solve

PAGE = (Path(__file__).parents[2] / "docs/guides/adding-a-family.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.S)[1]


def test_the_documented_family_solves_from_a_model_file(tmp_path, monkeypatch):
    (tmp_path / "priority.py").write_text(block("python"), encoding="utf-8")
    monkeypatch.setattr(models, "__path__", [*models.__path__, str(tmp_path)])
    lines = block("diff").splitlines(keepends=True)
    before, after = ("".join(line[1:] for line in lines if line[0] in marks) for marks in (" ", " +"))
    registry = Path(models.__file__).read_text(encoding="utf-8")
    assert before in registry
    (tmp_path / "registry.py").write_text(registry.replace(before, after), encoding="utf-8")
    for name, family in runpy.run_path(str(tmp_path / "registry.py"))["FAMILIES"].items():
        monkeypatch.setitem(models.FAMILIES, name, family)

    model = read_model(block("toml").encode())
    # Queue 1 is M/M/1. Queue 2 follows from the work in the system, Σ λ/μ² over 1 − ρ.
    truths = {"E[N1]": 3 / 7, "E[N2]": 2 * (0.55 / 0.2 - 3 / 7)}
    solved = solve(model)
    assert {name: solved.estimate(name, 0.8).value for name in truths} == pytest.approx(truths)
    assert solve_chain(model, 0.8, truths).values == pytest.approx(truths)
    assert [law.holds for law in residuals(solved, 0.8)] == [True]
    assert "Service rate μ, queue 2" in [field.label for field in Form(model.to_dict()).fields()]
