"""A user's own queue.py in the working folder is run by none of our processes."""

import subprocess
import sys

import pytest

# Each prints the mean number in M/M/1 at load 0.5.
START = "import os, psa_explorer as psa; model = psa.Queue(arrival_rate=0.5, service_rate=1)"
SERVER = """
from psa_explorer.app.solvers import Solvers
from psa_explorer.solver.base.request import Request
print(Solvers().solve(model, Request()).estimate("E[L]", 0.5).value)
"""
SWEEP = """
from psa_explorer.sweeps import workers
workers._WORTH_PROCESSES = -1
workers._solve_here = None
print(psa.sweep(model, {"service_rate": [1, 2]}, ["E[L]"], workers=2).values("E[L]")[0])
"""


@pytest.fixture
def python(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
    monkeypatch.setenv("PSA_EXPLORER_CACHE", str(tmp_path / "cache"))
    for name in ("queue", "random", "signal"):
        (tmp_path / f"{name}.py").write_text(f"open('{name}.ran', 'w').close()")

    def run(*words):
        done = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True)
        assert list(tmp_path.glob("*.ran")) == []
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize(
    "program", [SERVER, pytest.param(SWEEP, marks=pytest.mark.slow)], ids=["server", "sweep"]
)
def test_workers_ignore_the_working_folder(python, tmp_path, program):
    script = tmp_path / "bin" / "script.py"  # elsewhere, as the command psa-explorer is
    script.parent.mkdir()
    script.write_text(f"{START}{program}assert 'PYTHONSAFEPATH' not in os.environ")
    assert float(python(script)) == pytest.approx(1, rel=1e-4)


def test_the_package_run_as_a_module_ignores_it_too(python):
    assert python("-m", "psa_explorer", "--version").startswith("psa-explorer ")


def test_a_users_own_module_keeps_its_folder(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "__init__.py").write_text("import psa_explorer, beside")
    (tmp_path / "study" / "__main__.py").touch()
    (tmp_path / "beside.py").touch()
    subprocess.run([sys.executable, "-m", "study", "psa_explorer"], cwd=tmp_path, check=True)
