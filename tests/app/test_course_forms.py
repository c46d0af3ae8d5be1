"""The forms for stations, rules, and networks with blocking."""

import math

import pytest
from playwright.sync_api import expect

from psa_explorer.layouts.diagrams import diagram
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import model_from_dict
from tests.app.helpers import enter
from tests.app.tab_helpers import HOSTILE, link
from tests.app.test_forms import DRAFTS, edited


def test_a_station_gains_a_class_and_loses_it_again():
    edits = [("servers", "∞"), ("patience.1", "2"), ("more", ""), ("names.2", "b"), ("preemptive", True)]
    assert edited(DRAFTS["mmc"], *edits) == {
        "arrival_rates": [10, 10],
        "service_rates": [4, 4],
        "servers": math.inf,
        "patience": [{"mean": 2}] * 2,
        "names": ["", "b"],
        "preemptive": True,
    }
    back = edited(DRAFTS["mmc"], *edits, ("fewer", ""))
    assert (back["arrival_rate"], back["patience"], "preemptive" in back) == (10, {"mean": 2}, False)


def test_a_network_is_closed_and_opened():
    closed = edited(
        DRAFTS["tandem-blocking"], ("arrivals", "closed"), ("population", "4"), ("blocking", "repeat")
    )
    assert (closed["routing"], closed["population"], "arrivals" in closed) == ([[0, 1], [1, 0]], 4, False)
    again = edited({"family": "network", **closed}, ("arrivals", "poisson"), ("capacities.2", ""))
    assert again["routing"] == [[0, 1], [0, 0]] and not again.keys() & {"population", "capacities"}


def test_a_move_is_typed_and_a_mistake_names_it():
    edits = [("move.add", ""), ("move.3.name", "quit"), ("move.3.also", "n"), ("move.3.set.n", "n - 1")]
    draft = {"family": "rules", **edited(DRAFTS["batch-service"], *edits)}
    with pytest.raises(ModelError, match=r"number 3 \(quit\).*at n = 0"):
        model_from_dict(draft)
    mended = edited(draft, ("move.3.rate", "n"), ("new-measure", "gone = rate[quit] / rate[arrival]"))
    assert "gone" in model_from_dict({"family": "rules", **mended}).default_measures()


def test_names_stay_text_in_a_diagram():
    svg = diagram(model_from_dict({**DRAFTS["priority"], "names": ["<b>&", HOSTILE]}))
    assert "&lt;b&gt;&amp;" in svg and "<img" not in svg


@pytest.mark.browser
@pytest.mark.slow
def test_rules_are_edited_in_the_browser(open_app):
    page = open_app(link("threshold-control", "explore", measure="E[n]"))
    enter(page, "Parameter threshold, as a number", "5")
    expect(page.locator(".equation").first).to_contain_text("4.3333")
    enter(page, "Move 2: name", "<img src=x onerror=window.ran=1>")
    enter(page, "Move 2: when", "awake >")
    expect(page.get_by_role("alert").filter(has_text="number 2 (<img")).to_be_visible()
    expect(page.get_by_label("Move 2: when")).to_have_value("awake >")
    assert page.evaluate("window.ran") is None
