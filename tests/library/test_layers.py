"""Which folder may import which. Imports inside functions and under TYPE_CHECKING count too."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each may import only itself and those before it. docs/background/code.md shows the same order.
LAYERS = [
    "solver.base", "solver.kernels", "solver.summation", "solver.expressions", "solver.measures", "solver.engine",
    "solver.balance", "solver.simulation", "solver.distributions", "solver.stability", "solver.theory",
    "solver.family", "solver.models", "solver.results", "solver.methods", "solver", "solver.analysis", "assets",
    "layouts", "",
]  # fmt: skip
PLOTTING = {"panel", "panel_material_ui", "bokeh", "holoviews", "param", "matplotlib"}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["psa_explorer", *(part for part in parts if part not in ("psa_explorer", "__init__"))])


MODULES = {
    module_name(path): path
    for folder in ("psa_explorer", "solver", "layouts", "assets")
    for path in (ROOT / folder).rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                yield whole if (whole := f"{node.module}.{alias.name}") in MODULES else node.module


def layer(module):
    name = module.removeprefix("psa_explorer").lstrip(".")
    return max((each for each in LAYERS if not each or f"{name}.".startswith(f"{each}.")), key=len)


@pytest.mark.parametrize("own", LAYERS, ids=lambda name: name or "psa_explorer")
def test_imports_run_one_way(own):
    found = {
        (module, name) for module, path in MODULES.items() if layer(module) == own for name in imports(path)
    }
    assert found
    for module, name in found:
        top = name.partition(".")[0]
        assert top not in ("solver", "layouts", "assets", "tests", "benchmarks"), (module, name)
        assert top not in PLOTTING or own in ("layouts", ""), (module, name)
        if top == "psa_explorer":
            assert LAYERS.index(layer(name)) <= LAYERS.index(own), (module, name)
            assert own != "assets" or layer(name) == own, (module, name)


def test_there_is_no_import_circle():
    graph = {module: set(imports(path)) & set(MODULES) for module, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
