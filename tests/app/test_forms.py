"""Forms and diagrams, for every family."""

import json
import random
import xml.etree.ElementTree as ET

import pytest

from psa_explorer.app.page import Page
from psa_explorer.assets import examples
from psa_explorer.layouts.diagrams import diagram
from psa_explorer.layouts.forms import Form
from psa_explorer.model_file import load_model
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import FAMILIES, CoupledProcessors, model_from_dict
from tests.app.helpers import PumpedState

DRAFTS = {example.key: load_model(example.path).to_dict() for example in examples()}


def edited(draft, *edits):
    for id, value in edits:
        draft = Form(draft).edited(id, value)
    return {
        key: value for key, value in draft.items() if key not in ("format", "family", "name", "description")
    }


@pytest.mark.parametrize("key", DRAFTS)
def test_every_field_of_every_example_takes_its_own_value_back(key):
    draft = DRAFTS[key]
    model = model_from_dict(draft)
    assert ET.fromstring(diagram(model)).tag.endswith("svg")
    fields = [f for f in Form(draft).fields() if f.kind not in ("button", "select")]
    assert len({f.id for f in fields}) == len(fields) > 1
    for field in fields:
        again = model_from_dict(Form(draft).edited(field.id, field.value))
        assert (again.load, again.stability_limit or 0) == pytest.approx(
            (model.load, model.stability_limit or 0), rel=1e-8
        ), field.id


@pytest.mark.parametrize("key", DRAFTS)
def test_every_choice_and_a_further_queue_give_a_valid_model(key):
    draft = DRAFTS[key]
    model = model_from_dict(draft)
    further = ("new-variable", "z") if model.family == "rules" else ("more", "")
    assert model_from_dict(Form(draft).edited(*further)).queues == model.queues + 1
    for field in Form(draft).fields():
        for choice, _ in field.options:
            changed = model_from_dict(Form(draft).edited(field.id, choice))
            if field.id.startswith(("service", "switchover")) and choice != "initial" != field.value:
                assert changed.load == pytest.approx(model.load, rel=1e-8), (field.id, choice)


def test_whatever_is_typed_the_form_stays_and_the_model_is_valid_or_refused_in_words():
    rng = random.Random(3)
    junk = [
        "",
        "0",
        "-1",
        "2",
        "0.3",
        "1/3",
        "0,5",
        "abc",
        "1e400",
        "1e-320",
        "1 2; 3",
        "inf",
        "<b>",
        "[1, 0]",
    ]
    for draft in DRAFTS.values():
        for _ in range(25):
            field = rng.choice(list(Form(draft).fields()))
            value = rng.choice([choice for choice, _ in field.options] or junk)
            draft = Form(draft).edited(field.id, value)
            json.dumps(Form(draft).to_data(), allow_nan=False)
            try:
                diagram(model_from_dict(draft))
            except ModelError as error:
                assert error.key, (field.id, value)


def test_polling_edits_write_the_model_file_s_keys():
    assert edited(
        DRAFTS["alternating"],
        ("arrival_rates.1", "1/4"),
        ("service.2.shape", "erlang"),
        ("service.2.erlang", "3"),
        ("discipline.1", "limit"),
        ("limit.1", "4"),
        ("discipline.2", "gated"),
        ("switchover.2", "0.1"),
        ("capacities.1", "5"),
        ("order", "random"),
    ) == {
        "arrival_rates": [0.25, 0.32],
        "service": [{"rate": 1}, {"mean": 0.5, "erlang": 3}],
        "discipline": [{"limit": 4}, "gated"],
        "switchover": [{"mean": 0}, {"mean": 0.1}],
        "capacities": [5, 5],
        "order": "random",
    }


@pytest.mark.parametrize("kind", ["process", "modulated", "renewal"])
def test_another_kind_of_arrivals_keeps_the_load_there_and_back(kind):
    there = Form(DRAFTS["ring"]).edited("arrivals", kind)
    assert model_from_dict(there).load == pytest.approx(model_from_dict(DRAFTS["ring"]).load)
    back = Form(there).edited("arrivals", "poisson")["arrivals"]
    assert [s["rate"] for s in back] == pytest.approx([s["rate"] for s in DRAFTS["ring"]["arrivals"]])


def test_a_new_parameter_gets_a_slider():
    draft = Form(DRAFTS["mm1"]).edited("new-parameter", "Speed = 3")
    [slider] = [field for field in Form(draft).fields() if field.kind == "slider"]
    assert slider.range == (0, 5, 0.05)
    assert Form(draft).edited(slider.id, "2.5")["parameters"] == {"speed": 2.5}


class Doubled(CoupledProcessors):
    family, title = "doubled", "Doubled <speed>"

    def __init__(self, *, arrival_rates, speed, twice=True, **common):
        rates = [speed * (1 + twice)] * len(arrival_rates)
        super().__init__(arrival_rates=arrival_rates, service_rates=rates, **common)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_form_reaches_every_key_of_its_family(family):
    forms = [Form(draft) for draft in DRAFTS.values() if draft["family"] == family]
    shown = {key for form in forms for section in form.sections for row in section.rows for key in row.keys}
    spelt_out = {name for name, key in FAMILIES[family].declared_keys().items() if key.long_form_of}
    spelt_out |= {"names"} if family == "rules" else set()  # its variables have names of their own
    assert set(FAMILIES[family].key_defaults()) - shown - spelt_out == {"name", "description", "solver"}


def test_coupled_processors_can_be_given_capacities():
    assert edited(DRAFTS["coupled"], ("capacities.1", "4"))["capacities"] == [4, 4]


def test_a_newly_registered_family_gets_a_form_and_a_diagram(monkeypatch):
    monkeypatch.setitem(FAMILIES, "doubled", Doubled)
    state = PumpedState()
    sidebar = Page(state, {}).sidebar
    [sidebar.view.examples.value] = sidebar.view.examples.groups[Doubled.title].values()
    assert state.problem.key == "arrival_rates"
    for id, typed in [
        ("arrival_rates", "[0.5]"),
        ("speed", "2"),
        ("twice", False),
        ("more", ""),
        ("arrival_rates.2", "1"),
    ]:
        sidebar.handle({"edit": id, "value": typed})
    state.settle()
    assert state.solved.estimate("E[L]", state.load).value == pytest.approx(3)  # in total, M/M/1 at load 0.75
    assert Doubled.title in "".join(ET.fromstring(json.loads(sidebar.view.form.form)["diagram"]).itertext())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_form_follows_from_the_keys_and_not_from_the_family_s_name(family, monkeypatch):
    monkeypatch.setitem(FAMILIES, "renamed", FAMILIES[family])
    draft = next(draft for draft in DRAFTS.values() if draft["family"] == family)
    assert Form(draft | {"family": "renamed"}).to_data() == Form(draft).to_data()


def test_from_three_queues_on_a_menu_has_a_row_to_itself():
    draft = {"family": "polling", "arrival_rates": [0.1] * 4, "service_rates": [1] * 4}

    def menus(draft):
        rows = [row for row in Form(draft).sections[0].rows if not row.more]
        return {row.label: [each.value for each in row.fields] for row in rows if "Discipline" in row.label}

    assert menus(draft) == {"Discipline": ["bernoulli"]}
    draft = Form(draft).edited("discipline.1.all", "gated")
    assert draft["discipline"] == ["gated"] * 4
    mixed = menus(Form(draft).edited("discipline.3", "exhaustive"))
    assert list(mixed.values()) == [["gated"], ["gated"], ["exhaustive"], ["gated"]]


def test_a_third_is_shown_as_a_fraction():
    draft = {"family": "polling", "arrival_rates": [1 / 3, 0.25, 0.123456789], "service_rates": [9] * 3}
    shown = [field.value for field in Form(draft).fields() if field.id.startswith("arrival_rates")]
    assert shown == ["1/3", "0.25", "0.123456789"]
