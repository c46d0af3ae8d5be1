"""The tabs, on the models and measures of a course."""

import json
import math

import numpy as np
import pytest

from psa_explorer.app.sidebar import example_model
from psa_explorer.layouts.explore import frames
from psa_explorer.solver.analysis.baselines import Baseline
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solve import solve
from tests.app.tab_helpers import opened, use, words

STATION = {"family": "queue", "arrival_rate": 0.5, "service_rate": 1}
# The load speeds up the service, so there is no light traffic to expand round.
NO_SERIES = {
    "family": "rules",
    "state": {"n": 0},
    "move": [
        {"rate": "1", "set": {"n": "n + 1"}},
        {"rate": "2 * n", "load": True, "set": {"n": "n - 1"}},
    ],
}


def test_a_percentile_is_shown_over_the_series_of_its_mean():
    with opened(STATION, "explore", measure="p95[S]") as (_, tab):
        frame = json.loads(tab.view.now)["frame"]
        assert (frame["value"], frame["best"]) == pytest.approx((2 * math.log(20), 2))
        assert "no series of its own, so this is that of E[S]" in frame["series"]
    with opened(STATION, "tune", measure="p95[S]") as (_, tab):
        assert "The cards show E[S]" in words(tab.verdict)


def test_a_chain_with_no_series_has_nothing_to_tune():
    with opened(NO_SERIES, "tune") as (state, tab):
        assert state.solved.estimate("E[n]", 1).value == pytest.approx(0.5)
        assert "nothing to tune" in words(tab.verdict)


def test_distributions_go_by_the_names_of_the_rules():
    with opened("overflow", "distributions") as (state, tab):
        use(state, tab.lengths, "Variable", "second")
        assert list(tab.lengths.points.x) == [0, 1, 2, 3] and "first and second" in words(tab.joint)


def test_a_tagged_customer_is_followed_on_request():
    with opened("priority", "distributions", load=0.5) as (state, tab):
        use(state, tab.waiting, "Time", "W1")
        assert tab.waiting.points is None
        use(state, tab.waiting, "Follow a customer")
        t = np.array(tab.waiting.points.x)
        assert tab.waiting.points.values == pytest.approx(0.5 * np.exp(-0.875 * t), abs=1e-5)


def test_the_reverse_question():
    with opened(STATION, "compare", measure="E[L]", memory={"compare": "target"}) as (state, tab):
        body = tab.card
        use(state, body, "Search")
        assert "Target: it is empty" in words(body)
        use(state, body, "Target", "3")
        use(state, body, "Search")
        assert tab.card.found.threshold.value == pytest.approx(0.75, rel=1e-4)
        for action, value in [("Find", "servers"), ("Target", "0.51"), ("Search", None), ("Open it", None)]:
            use(state, body, action, value)
        assert "servers = 3" in words(body) and state.solved.model.servers == 3
        for action, value in [("Target", "0.1"), ("Search", None)]:
            use(state, body, action, value)
        assert "No value of servers" in words(body)


def test_a_tie_is_shown_as_left_open():
    room = {**STATION, "arrival_rate": 1, "capacity": 9}  # with room for 3, exactly a quarter is lost
    with opened(room, "compare", measure="P[block]", memory={"compare": "target"}) as (state, tab):
        for target, tie in [("0.25", True), ("0.26", False)]:
            for action, value in [("Find", "capacity"), ("Target", target), ("Search", None)]:
                use(state, tab.card, action, value)
            assert ("left open" in words(tab.card)) == tie
        assert "capacity = 3" in words(tab.card)


def test_separate_queues_add_up():
    model, apart = example_model("shortest-2"), Baseline(2, separate=True)
    expected = {"E[L]": 2, "sd[L]": 2, "E[N2]": 1, "E[Q]": 1, "P[L=1]": 0.25, "P[L>1]": 0.5, "P[W=0]": 0.5}
    assert {name: apart.values(model, name, [0.5])[0] for name in expected} == pytest.approx(expected)


def test_a_pin_keeps_its_infinite_entries():
    pins = [{"label": "", "model": example_model("tandem-blocking").to_dict()}]
    with opened("mmc", "compare", measure="E[L]", memory={"pins": pins, "compare.separate": True}) as (
        _,
        tab,
    ):
        assert [row.label for row in tab.card.rows[1:]] == ["Blocking in tandem", "3 separate M/M/1"]


def test_a_load_that_was_solved_by_itself_does_not_show_0_terms():
    solved = solve(example_model("finite-buffers"), Request(loads=(3.0,)))
    frame = frames.frame(solved, "E[N1]", 3.0, Summation())
    assert frame["used"]["terms"] > 0 and frame["facts"] == "solved at this load"
