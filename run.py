"""Set up .venv, then open the app or run the tests. Needs only Python 3.11 or later, with pip.

python run.py                    open the app
python run.py test [ARGS]        run the tests; ARGS go to pytest
python run.py ARGS               run psa-explorer with ARGS, such as: solve model.toml
"""

import hashlib
import os
import platform
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def succeeds(*command: object, quiet: bool = False) -> bool:
    # Standard output stays clean for `python run.py solve --json`.
    sink = subprocess.DEVNULL if quiet else sys.stderr
    try:
        return subprocess.call([str(word) for word in command], cwd=ROOT, stdout=sink, stderr=sink) == 0
    except OSError:
        return False


def set_up(extra: str) -> None:
    """Install the checkout into .venv, unless that was done here with these same requirements."""
    wanted = hashlib.sha256(
        bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes()
    ).hexdigest()
    stamp = VENV / f"installed-{extra or 'app'}.txt"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print("Setting up .venv. The first time, this takes a minute or two.", file=sys.stderr)
    if not succeeds(PYTHON, "-m", "pip", "--version", quiet=True):
        if not succeeds(sys.executable, "-P", "-m", "venv", "--clear", VENV):
            sys.exit("Could not create .venv. On Debian or Ubuntu, install the package python3-venv first.")
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--prefer-binary"]
    install += ["--only-binary", "numba,llvmlite,numpy,scipy", "--editable", f".[{extra}]" if extra else "."]
    if not succeeds(*install, "--constraint", "constraints.txt"):
        if os.environ.get("CI"):
            sys.exit("The versions in constraints.txt could not be installed.")
        print("The pinned versions did not install here. Trying the newest that do.", file=sys.stderr)
        if not succeeds(*install):
            sys.exit("The libraries could not be installed. See pip's message above; check the connection.")
    stamp.write_text(wanted)


def main(arguments: list) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is what an older Python meets first)
        sys.exit(f"PSA Explorer needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if (sys.platform, platform.machine()) == ("darwin", "x86_64") and sys.version_info >= (3, 14):
        sys.exit(
            "On an Intel Mac, PSA Explorer needs Python 3.11 to 3.13: Numba is not built for a later one there. "
            "Run this with such a Python, as in: python3.13 run.py"
        )
    testing = arguments[:1] == ["test"]
    set_up("test" if testing else "")
    if testing:
        workers = str(min(4, os.cpu_count() or 1))
        # Whole files, in order, so that the long browser tests start first. A later -m takes the place of this one.
        command = ["pytest", "-n", workers, "--dist", "loadfile", "--no-loadscope-reorder", "-m", "not slow"]
        command += arguments[1:]
    else:
        command = ["psa_explorer", *arguments]
    child = subprocess.Popen([str(PYTHON), "-P", "-m", *command], cwd=ROOT if testing else None)
    while True:
        try:
            return child.wait()
        except KeyboardInterrupt:
            pass  # Ctrl-C reached the child too, and it is closing.


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
