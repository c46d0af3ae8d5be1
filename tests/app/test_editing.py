"""The sidebar never loses or mislabels the user's model. What needs a browser is in test_editing_browser.py."""

import itertools
import json
import math
import tomllib
import xml.etree.ElementTree as ET
from urllib.parse import parse_qsl

import pytest

import psa_explorer as psa
from psa_explorer.app.page import Page
from psa_explorer.layouts.diagrams import diagram
from psa_explorer.layouts.forms import Form
from psa_explorer.solver.models import model_from_dict
from tests.app.helpers import PumpedState, link_to
from tests.app.tab_helpers import words
from tests.app.test_forms import DRAFTS, edited

YOURS = "The model as you have changed it"


class User:
    """Works a page that has no server, and reads what its sidebar sends to the browser."""

    def __init__(self, query=""):
        self.state = PumpedState()
        self.page = Page(self.state, dict(parse_qsl(query)))
        self.view = self.page.sidebar.view
        self.state.settle()

    def send(self, **message):
        self.page.sidebar.handle(message)
        self.state.settle()

    def enter(self, id, value=""):
        self.send(edit=id, value=value)

    def choose(self, label):
        self.send(widget="example", value=label)

    @property
    def form(self):
        return json.loads(self.view.form.form)

    @property
    def problem(self):
        return json.loads(self.view.form.problem)

    @property
    def title(self):
        return self.view.examples.value_label

    def shown(self, id):
        rows = [row for section in self.form["sections"] for row in section["rows"]]
        return next(field["value"] for row in rows for field in row["fields"] if field["id"] == id)

    def value(self, measure):
        return self.state.solved.estimate(measure, self.state.load).value


@pytest.fixture
def user():
    user = User()
    yield user
    user.page.close()
    assert user.state.notice == ""


def opened(user, key):
    user.choose(DRAFTS[key]["name"])
    return user


@pytest.mark.parametrize("empty", ["", "inf", "∞"])
@pytest.mark.parametrize(
    ("example", "key"), [("priority", "patience"), ("priority", "population"), ("alternating", "capacities")]
)
def test_emptying_one_cell_keeps_the_others_and_says_what_is_missing(user, example, key, empty):
    opened(user, example).enter(f"{key}.1", "2")
    user.enter(f"{key}.2", "4")
    user.enter(f"{key}.1", empty)
    assert [user.shown(f"{key}.{j}") for j in (1, 2)] == ["", "4"]
    assert user.problem["field"] == f"{key}.1"
    assert "or empty them all" in user.problem["text"]
    user.enter(f"{key}.2", empty)
    assert key not in user.state.draft and not user.problem


def test_inf_is_not_taken_for_a_weight_of_one():
    assert edited(DRAFTS["coupled-weighted"], ("weights.1", "inf"))["weights"][0] == "inf"


def numbers(table):
    if isinstance(table, dict):
        return {key: numbers(entry) for key, entry in table.items()}
    if isinstance(table, list):
        return [numbers(entry) for entry in table]
    return pytest.approx(table, rel=1e-12) if isinstance(table, float) else table


BRANCHING = DRAFTS["closed-network"] | {"routing": [[0, 1, 0], [0.2, 0, 0.8], [0.1, 0.6, 0.3]]}


def test_a_queue_that_is_added_and_removed_leaves_every_model_as_it_was():
    for draft in [*(each for each in DRAFTS.values() if each["family"] != "rules"), BRANCHING]:
        # Entering a value again writes the model in the form's own spelling.
        field = next(field for field in Form(draft).fields() if field.kind in ("text", "expression"))
        before = edited(draft, (field.id, field.value))
        before.pop("stability_limit", None)  # it is stated for one number of queues
        assert edited(draft, ("more", ""), ("fewer", "")) == numbers(before), draft["name"]


@pytest.mark.parametrize("key", ["alternating", "mmc", "switchover", "coupled"])
def test_new_queues_keep_the_model_stable_and_the_rates_of_the_others(key):
    draft = DRAFTS[key]
    rates = draft.get("arrival_rates") or [draft["arrival_rate"]]
    for _ in range(3):
        draft = Form(draft).edited("more", "")
    model = model_from_dict(draft)
    assert draft["arrival_rates"][:-3] == rates
    assert model.load < model.stability_limit


@pytest.mark.parametrize(
    ("example", "edits"),
    [
        ("mmc", [("arrival_rates.1", "1,2", "arrival_rates.1"), ("servers", "4", "arrival_rates.1")]),
        (
            "mmc",
            [("servers", "2", "servers"), ("names.1", "calls", "servers"), ("service.1", "4.5", "servers")],
        ),
        (
            "alternating",
            [
                ("arrival_rates.1", "x", "arrival_rates.1"),
                ("arrival_rates.2", "y", "arrival_rates.1"),
                ("bernoulli.2", "7", "arrival_rates.1"),
                ("arrival_rates.1", "0.1", "arrival_rates.2"),
                ("arrival_rates.2", "0.1", "bernoulli.2"),
            ],
        ),
        ("batch-service", [("move.2.when", "n >", "move.2.when"), ("move.2.name", "1: rate", "move.2.when")]),
    ],
)
def test_an_error_stays_with_the_field_that_caused_it(user, example, edits):
    opened(user, example)
    for id, typed, at_fault in edits:
        user.enter(id, typed)
        assert user.problem["field"] == at_fault, (id, user.problem)


def test_undo_and_redo_go_through_edits_mistakes_and_examples(user):
    def now():
        return user.state.draft, user.title, bool(user.problem) or (user.state.load, user.state.measure)

    user.send(show={"load": 0.5, "measure": "E[W2]"})
    seen = [now()]
    for step in (
        lambda: user.enter("bernoulli.1", "1"),
        lambda: user.enter("arrival_rates.1", "x"),
        lambda: user.enter("arrival_rates.1", "0.1"),
        lambda: opened(user, "mmc"),
    ):
        step()
        seen.append(now())
    for direction, expected in (("undo", seen[-2::-1]), ("redo", seen[1:])):
        for each in expected:
            user.send(retrace=direction)
            assert now() == each
        assert not user.form["history"][direction]
    user.send(retrace="undo")
    user.enter("bernoulli.2", "1")
    assert user.form["history"] == {"undo": True, "redo": False}


def test_yours_outlasts_examples_and_other_models_that_are_only_looked_at(user):
    user.enter("arrival_rates.1", "0.3")
    user.enter("arrival_rates.2", "a mistake")
    opened(user, "mmc").state.configure(digits=4)
    user.state.open({**DRAFTS["erlang-b"], "name": "From a lesson"})
    user.choose(YOURS)
    assert user.state.draft["arrival_rates"] == [0.3, "a mistake"]


@pytest.mark.parametrize(("key", "id"), [("retrials", "parameters.retry"), ("alternating", "bernoulli.1")])
def test_an_edited_example_loses_its_name_and_can_be_chosen_again(user, key, id):
    opened(user, key).enter(id, "0.75")
    assert "your model" in user.title and user.form["description"] == user.state.solved.model.name == ""
    assert opened(user, key).state.solved.model.to_dict() == DRAFTS[key]


def test_entering_the_value_that_is_there_is_no_edit(user):
    user.enter("arrival_rates.1", "0.64")
    assert user.state.draft == DRAFTS["alternating"]


def test_a_paper_s_name_goes_with_an_edit_and_the_user_s_own_stays():
    named = {"family": "queue", "arrival_rate": 1, "service_rate": 2, "name": "My shop"}
    user = User(link_to(named))
    user.enter("servers", "2")
    assert user.title == "My shop"
    user.state.open(named | {"name": "Blanc 1990, table 1"})
    user.enter("servers", "2")
    assert "name" not in user.state.draft
    user.page.close()


def test_an_example_s_stability_limit_is_not_held_against_other_rates(user):
    opened(user, "batch-service").enter("move.2.rate", "2")
    user.send(show={"load": "1.5"})
    assert (user.state.load, user.state.problem) == (1.5, None)


def test_the_first_station_in_the_menu_is_mm1_with_its_waiting_times(user):
    assert user.view.examples.labels[0] == "M/M/1"
    user.choose("M/M/1")
    user.enter("service.1", "2")
    user.enter("arrival_rates.1", "1.5")
    assert {"E[W]", "E[S]", "P[busy]"} <= set(user.state.solved.model.offered_measures())
    assert user.value("E[W]") == pytest.approx(0.75 / (2 - 1.5))


def test_there_is_a_blank_chain_to_start_from(user):
    user.choose("A blank chain, to start from")
    user.enter("move.2.rate", "n")
    assert user.value("E[n]") == pytest.approx(0.5)  # M/M/∞


def test_the_form_the_diagram_and_the_file_show_the_rates_in_force(user):
    opened(user, "mmc").send(show={"load": 0.9})
    assert user.shown("arrival_rates.1") == "10.8"
    assert "λ = 10.8" in user.form["diagram"]
    user.page.menus.view.param.trigger("file")
    assert tomllib.loads(user.page.menus.unsaved)["arrival_rate"] == 10.8

    user.enter("servers", "4")
    assert (user.shown("arrival_rates.1"), user.state.load) == ("10.8", 0.675)
    assert "from 0.9 to 0.675" in user.form["load"]["words"]
    user.send(show={"load": 0.3})
    user.enter("arrival_rates.1", "10.8")  # the rate that the model had before the slider moved
    assert user.state.load == 0.675


def test_an_edit_that_leaves_the_rates_alone_keeps_the_load(user):
    for key, load, id, typed in [
        ("alternating", 0.95, "bernoulli.1", "1"),
        ("closed-network", 2, "population", "5"),
    ]:
        opened(user, key).send(show={"load": load})
        user.enter(id, typed)
        assert user.state.load == load
    assert "station 1 works 2 times as fast" in user.form["load"]["words"]


@pytest.mark.parametrize(
    "key",
    ["mmc", "machine-repair", "switchover", "shortest-2", "assembly-2", "modulated", "batches", "impatient"],
)
def test_the_rates_in_force_are_the_same_system(key):
    """Solved afresh at their own load, they give what the page shows. A time would tell a wrong unit."""
    state = PumpedState()
    state.open(DRAFTS[key], load=0.35)
    state.settle()
    rewritten = model_from_dict(state.shown_draft)
    assert rewritten.load == pytest.approx(0.35, rel=1e-13)
    names = [name for name in ("E[L]", "E[S]", "throughput") if name in rewritten.offered_measures()]
    found = psa.solve(rewritten, measures=names).at(0.35)
    for name in names:
        assert state.solved.estimate(name, 0.35).value == pytest.approx(found[name].value, rel=1e-4), name


def test_share_says_when_its_link_is_not_of_the_form_s_model(user):
    user.enter("arrival_rates.1", "x")
    user.page.menus.view.param.trigger("share")
    assert "holds the last one" in words(user.page.menus._dialogs["share"])


def test_the_load_and_the_settings_take_fractions(user):
    user.send(show={"load": "2/3", "G": " 3 / 2", "terms": "60/2"})
    assert (user.state.load, user.state.G, user.state.terms) == (2 / 3, 1.5, 30)
    user.send(show={"load": "1/0"})
    assert "not a number" in user.state.problem.text


def test_no_words_of_a_station_s_diagram_overprint():
    options = {"capacity": 9, "patience": {"mean": 2}, "population": 7}
    for classes, servers, size in itertools.product((1, 2, 3, 5), (1, 2, 3, math.inf), (1, 2, 3)):
        for keys in itertools.combinations(options, size):
            more = {key: options[key] if key == "capacity" else [options[key]] * classes for key in keys}
            station = psa.Queue(
                arrival_rates=[0.1] * classes, service_rate=1, servers=servers, preemptive=False, **more
            )
            texts = ET.fromstring(diagram(station)).findall("{*}text")
            caption, *others = (float(text.get("y")) for text in texts)
            assert caption - max(others) >= 12, (classes, servers, keys)
