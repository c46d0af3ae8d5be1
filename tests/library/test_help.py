"""What help() and tab completion show. tests/solver/test_examples_in_docstrings.py runs the examples."""

import dataclasses
import inspect
import pydoc
import re
import rlcompleter

import pytest

import psa_explorer as psa
from psa_explorer.solution import Measures, Series
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Curve
from psa_explorer.sweeps import Optimum, Sweep, Trial
from psa_explorer.targets import Threshold

# Users get these from a function, and never call their constructors.
RESULTS = [psa.Solution, Measures, Curve, Series, Sweep, Optimum, Trial, Threshold]
TOP = {name: getattr(psa, name) for name in psa.__all__} | {each.__name__: each for each in RESULTS}
FAMILIES = [each for each in TOP.values() if inspect.isclass(each) and issubclass(each, Model)]
MEMBERS = {
    f"{owner.__name__}.{name}": member
    for owner in filter(inspect.isclass, TOP.values())
    for name, member in inspect.getmembers(owner)
    if not name.startswith("_")
    and getattr(getattr(member, "fget", member), "__module__", "").startswith("psa_explorer")
}
PUBLIC = TOP | MEMBERS


def sections(thing):
    summary, *rest = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    return {"Summary": summary} | dict(zip(rest[::2], rest[1::2], strict=True))


def described(section):
    """The names that have an indented description below them."""
    entries = re.findall(r"^(\w[\w, ]*) : .+\n    \S", section, flags=re.MULTILINE)
    return sorted(name for entry in entries for name in entry.split(", "))


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_its_sections(name):
    thing = PUBLIC[name]
    found = sections(thing)
    assert found["Summary"].strip()
    assert ">>> " in found["Examples"]
    if not inspect.isclass(thing):
        assert re.match(r"\S.*\n    \S", found["Returns"])
    if thing in RESULTS:
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        attributes = sorted(field.name for field in fields if not field.name.startswith("_"))
        assert described(found.get("Attributes", "")) == attributes
    elif callable(thing):
        parameters = sorted(inspect.signature(thing).parameters.keys() - {"self"})
        assert described(found.get("Parameters", "")) == parameters


def test_the_members_are_found():
    assert {"Solution.at", "Solution.G", "Queue.to_dict", "Sweep.values", "Optimum.best"} <= MEMBERS.keys()


@pytest.mark.parametrize("family", FAMILIES)
def test_help_on_a_family_shows_its_keys_and_no_internals(family):
    text = pydoc.render_doc(family, renderer=pydoc.plaintext)
    assert all(key in text for key in family.key_defaults())
    assert "to_dict(self)" in text
    assert not re.search(r"series_rule|far_states|key_defaults|Annotated|\*unnamed|__init__", text)


def test_tab_completion_offers_what_a_user_needs_and_the_rest_still_works():
    model = psa.Queue(arrival_rate=1, service_rate=1, servers=2)
    matches = rlcompleter.Completer({"model": model}).attr_matches("model.")
    offered = {match.removeprefix("model.").rstrip("()") for match in matches}
    assert {"load", "to_dict", "stability_limit", "servers"} <= offered
    assert len(offered - model.key_defaults().keys()) <= 10
    assert all(hasattr(model, name) for name in offered)
    assert (model.finite, model.measure("e[w]").name) == (False, "E[W]")
