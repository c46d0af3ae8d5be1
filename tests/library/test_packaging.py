"""The declared dependencies, and the wheel."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import urllib.request
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.library.test_layers import imports

ROOT = Path(__file__).parents[2]
PACKAGES = ("psa_explorer", "layouts", "solver", "assets")


def imported_by(package):
    return {name.partition(".")[0] for path in (ROOT / package).rglob("*.py") for name in imports(path)}


def distribution(requirement):
    return re.match(r"[\w.-]+", requirement).group().lower().replace("_", "-")


def test_what_the_code_imports_is_declared_and_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {
        distribution(entry) for entry in project["dependencies"] + project["optional-dependencies"]["dask"]
    }
    modules = set().union(*map(imported_by, PACKAGES)) - {"psa_explorer"} - sys.stdlib_module_names
    providers = packages_distributions()
    assert {distribution(providers.get(module, [module])[0]) for module in modules} <= declared
    constraints = (ROOT / "constraints.txt").read_text()
    assert declared <= {distribution(line) for line in constraints.splitlines() if "==" in line}
    assert "://" not in constraints


def specifiers(lines, system, machine):
    """What these requirements allow on one platform, by name."""
    found = {}
    for each in map(Requirement, lines):
        place = {"sys_platform": system, "platform_machine": machine, "python_version": "3.13"}
        if each.marker is None or each.marker.evaluate(place):
            name = distribution(each.name)
            found[name] = each.specifier & found.get(name, "")
    return found


@pytest.mark.parametrize(
    "place", [("linux", "x86_64"), ("darwin", "arm64"), ("darwin", "x86_64")], ids="-".join
)
def test_each_platform_has_one_pin_that_is_allowed_and_nothing_known_to_fail_is(place):
    allowed = specifiers(
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"], *place
    )
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pinned = specifiers([line for line in lines if not line.startswith("#")], *place)
    for name, versions in allowed.items():
        [pin] = pinned[name]
        assert pin.version in versions
    assert "3.9.0" not in allowed["bokeh"]  # it refuses Tune's dashed lines
    assert ("0.63.0" in allowed["numba"]) == (place != ("darwin", "x86_64"))  # it has no wheel there


def test_no_library_is_allowed_in_versions_that_are_yet_to_come():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    for name, versions in specifiers(dependencies, "linux", "x86_64").items():
        assert "9999" not in versions, f"Give {name} an upper bound."


def test_an_intel_mac_is_told_which_python_to_use(monkeypatch):
    main = runpy.run_path(str(ROOT / "run.py"))["main"]
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match=r"Python 3\.11 to 3\.13"):
        patch.setattr(sys, "platform", "darwin")
        patch.setattr(sys, "version_info", (3, 14, 0))
        main([])


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Starts the command from an unpacked wheel, in a Python that cannot see the checkout, beside a solver.py."""
    folder = tmp_path_factory.mktemp("wheel")
    source = folder / "source"  # a copy, since setuptools would add what an earlier build left in build/
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    libraries = [str(folder / "site"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(libraries)}
    # Compiling again would take a minute. Numba reuses code whose source has the same date and size.
    for source in (ROOT / "solver").rglob("*.py"):
        copy = folder / "site" / "psa_explorer" / source.relative_to(ROOT)
        shutil.copystat(source, copy)
        (copy.parent / "__pycache__").mkdir(exist_ok=True)
        for compiled in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            shutil.copy(compiled, copy.parent / "__pycache__")

    # A user's own files, which come first on the path.
    for name in PACKAGES[1:]:
        (folder / f"{name}.py").write_text("raise ImportError('this is not PSA Explorer')")

    def start(*words):
        # -S skips the path file through which the editable installation finds the checkout.
        command = [sys.executable, "-S", "-m", "psa_explorer", *words]
        return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)

    return folder / "site", start


def test_the_wheel_installs_one_name_with_every_file(installed):
    site, _ = installed
    assert [path.name for path in site.iterdir() if not path.name.endswith(".dist-info")] == ["psa_explorer"]
    assert (site / "psa_explorer" / "py.typed").exists()
    for package in PACKAGES:
        inside = site if package == "psa_explorer" else site / "psa_explorer"
        for path in (ROOT / package).rglob("*.*"):
            assert "__pycache__" in path.parts or (inside / path.relative_to(ROOT)).exists(), path


def test_the_wheel_solves_and_serves(installed):
    site, start = installed
    output, _ = start(
        "solve", site / "psa_explorer/assets/published/models/polling-alternating.toml", "--json"
    ).communicate()
    assert json.loads(output)["results"][0]["measures"]["E[N1]"]["value"] == pytest.approx(3.27159431)
    with start("--port", "0", "--no-browser") as server:
        try:
            address = next(
                found for line in server.stdout if (found := re.search(r"http://127\.0\.0\.1:\d+", line))
            )
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                address.group(), timeout=120
            ) as page:
                assert "PSA Explorer" in page.read().decode()
        finally:
            server.kill()
