"""What the server tells a browser to keep, and what a new page makes of it."""

import json
from urllib.parse import parse_qsl

from psa_explorer.app.page import Page
from tests.app.helpers import PumpedState, link_to

MM1 = {"family": "polling", "arrival_rates": [0.5], "service_rates": [1], "bernoulli": [1]}


def opened(query):
    page = Page(PumpedState(), dict(parse_qsl(query)))
    page.state.settle()
    return page


def resumed(page):
    standing = json.loads(json.dumps(page._connection.answer(1)["standing"]))
    page.close()
    again = opened(standing["link"].removeprefix("?"))
    again._connection.replay(standing["changes"])
    again.state.settle()
    again.close()
    return again.state


def test_a_model_that_was_still_being_solved_comes_back_at_its_own_load():
    page = opened(link_to(MM1, G=1.5))
    page.state.edit({**MM1, "arrival_rates": [0.4321]})
    assert page.state.stale
    state = resumed(page)
    assert (state.stale, state.load, state.G) == (False, 0.4321, 1.5)


def test_a_view_that_was_waiting_for_a_solve_comes_back():
    page = opened(link_to(MM1))
    more = page.state.solved.terms + 17
    page.state.show(terms=more)
    assert page.state.terms is None
    assert resumed(page).terms == more


def test_a_change_that_cannot_be_made_is_reported_and_the_next_is_made():
    page = opened(link_to(MM1))
    page._connection.replay([("draft", {"text": "="}), ("sidebar", {"show": {"load": "0.7"}})])
    page.close()
    assert "was lost" in page.state.notice
    assert page.state.load == 0.7
