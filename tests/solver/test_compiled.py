import os
import shutil
from pathlib import Path

from psa_explorer import solver
from psa_explorer.solver.base.compiled import drop_stale


def test_code_compiled_before_a_callee_changed_is_dropped(tmp_path):
    package = Path(
        shutil.copytree(solver.__path__[0], tmp_path / "solver", ignore=shutil.ignore_patterns("__pycache__"))
    )
    (package / "engine" / "__pycache__").mkdir()
    old, new = (package / "engine" / "__pycache__" / name for name in ("old.nbi", "new.nbi"))
    old.touch()
    new.touch()
    changed = new.stat().st_mtime - 1
    os.utime(package / "engine/rule.py", (changed, changed))
    os.utime(old, (changed - 1, changed - 1))
    drop_stale(package)
    assert (old.exists(), new.exists()) == (False, True)
