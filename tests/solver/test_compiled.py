"""Numba's cache, on a small solver with our plumbing. A file in a folder's place stops even root from writing."""

import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from psa_explorer.solver.base import sources
from tests.library.test_layers import MODULES, imports

ROOT = Path(__file__).parents[2]
KERNELS = {
    "constant": "STEP = 1\n",
    "callee": """from numba import njit
from psa_explorer.solver.constant import STEP
@njit(cache=True)
def inner(x):
    return x + STEP
""",
    "between": "from psa_explorer.solver.callee import inner\n",
    "plain": "from psa_explorer.solver import caller\ndef words(): return 'one'\n",
    "caller": """from numba import cfunc, njit
from psa_explorer.solver.between import (
    inner,
)
@njit(cache=True)
def outer(x):
    return 10 * inner(x)
@cfunc("int64(int64)", cache=True)
def rule(x):
    return 10 * inner(x)
""",
}
PROGRAM = """from psa_explorer.solver.caller import outer, rule
print(outer(1), rule.ctypes(1), sum(outer.stats.cache_hits.values()) + rule.cache_hits)
"""


class Install:
    def __init__(self, folder):
        self.folder, self.solver, self.home = folder, folder / "psa_explorer/solver", folder / "home"
        (self.solver / "base").mkdir(parents=True)
        (self.solver / "kernels").mkdir()
        (folder / "psa_explorer/__init__.py").touch()
        for name in ("__init__.py", "base/__init__.py", "kernels/cache.py", "base/sources.py"):
            shutil.copy(ROOT / "solver" / name, self.solver / name)
        for name, text in KERNELS.items():
            (self.solver / f"{name}.py").write_text(text)

    def lock(self):
        for folder in [self.solver, *self.solver.glob("*/")]:
            if folder.is_dir():
                (folder / "__pycache__").touch()

    def edit(self, name, old, new):
        """Keeps the date and the size, as an upgrade from an archive may."""
        path = self.solver / f"{name}.py"
        before = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def python(self, *arguments):
        environment = {name: text for name, text in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        environment |= {"HOME": str(self.home), "XDG_CACHE_HOME": str(self.home / "cache")}
        done = subprocess.run(
            [sys.executable, "-B", *arguments],
            cwd=self.folder,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done

    def run(self, before=""):
        """The two functions' values, and how many of them came from the cache."""
        return [int(word) for word in self.python("-c", before + PROGRAM).stdout.split()]


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_read_only_install_recompiles_just_when_a_callee_or_a_constant_changes(install):
    install.lock()
    assert install.run() == [20, 20, 0]
    install.edit("plain", "one", "two")
    assert install.run() == [20, 20, 2]
    install.edit("callee", "x + STEP", "x - STEP")
    assert install.run() == [0, 0, 0]
    install.edit("constant", "1", "4")
    assert install.run() == [-30, -30, 0]


def test_code_compiled_after_an_upgrade_by_a_process_from_before_it_is_not_believed(install):
    upgrade = (
        "import psa_explorer.solver.callee\nopen('psa_explorer/solver/constant.py', 'w').write('STEP = 2')\n"
    )
    assert install.run(upgrade) == [20, 20, 0]
    assert install.run() == [30, 30, 0]


def test_damaged_files_are_compiled_again_and_mended(install):
    def flip(data):
        at = data.index(b"\x7fELF") + 70 if b"\x7fELF" in data else len(data) // 2
        return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]

    install.run()
    for pattern, damage in [("*.nbi", lambda data: b""), ("*.nbc", lambda data: b""), ("*.nbc", flip)]:
        for path in install.solver.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert install.run() == [20, 20, 0]
    assert install.run() == [20, 20, 2]


@pytest.mark.skipif(os.name == "nt", reason="Windows does not take the cache's folder from HOME")
def test_with_nowhere_to_write_it_runs_and_names_the_cure_once(install):
    install.lock()
    install.home.touch()
    done = install.python("-c", PROGRAM)
    assert done.stdout.split() == ["20", "20", "0"]
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1

    shutil.rmtree(install.folder / "psa_explorer")
    sources_only = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "psa_explorer", install.folder / "psa_explorer", ignore=sources_only)
    shutil.copytree(ROOT / "solver", install.solver, ignore=sources_only)
    install.lock()
    done = install.python("-m", "psa_explorer", "--help")
    assert "usage" in done.stdout and done.stderr == ""


def test_another_processor_is_a_first_start(install, monkeypatch):
    ask = (
        "from psa_explorer.solver.caller import outer\n"
        "from psa_explorer.solver.kernels.cache import awaits_compiling\n"
        "print(awaits_compiling(outer))"
    )
    install.run()
    assert install.python("-c", ask).stdout == "False\n"
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert install.python("-c", ask).stdout == "True\n"


WITHOUT_FMA = """
from fractions import Fraction
import numba, numpy as np
from psa_explorer.solver.engine.precision import add_product
from psa_explorer.solver.kernels.numbers import LANES, load, store, zeros

@numba.njit
def multiply(x, values):
    store(values, 0, add_product(zeros(values), x, load(values, 0)), LANES)

draws = np.random.default_rng(1)
for scale in 10.0 ** np.arange(-100, 301, 8):
    x, before = draws.normal(), scale * draws.normal(size=LANES) + 0j
    multiply(x, after := before.copy())
    for y, product in zip(before.real, after):
        assert Fraction(product.real) + Fraction(product.imag) == Fraction(x) * Fraction(y)
print(multiply.inspect_asm(multiply.signatures[0]))
"""


@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="other processors all have the instruction"
)
def test_without_fused_multiply_add_products_are_exact_and_call_no_library():
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_FMA], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "mulpd" in done.stdout and not re.search(r"\bfma\b|vfmadd", done.stdout)


def test_a_users_function_keeps_numbas_own_cache(install):
    (install.folder / "own.py").write_text(
        "import numba, psa_explorer.solver\n@numba.njit(cache=True)\ndef f(): pass\nprint(type(f._cache))"
    )
    assert "numba.core.caching.FunctionCache" in install.python("own.py").stdout


def test_the_patterns_find_the_imports_that_the_parser_finds():
    assert sources.SOURCES.keys() == {name for name in MODULES if name.startswith("psa_explorer.solver")}
    for module in sources.SOURCES:
        assert sources.imports(module) >= set(imports(MODULES[module])), module
