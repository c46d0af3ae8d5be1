import json
import math

import pytest
from playwright.sync_api import expect

from psa_explorer.layouts.prose import prose
from psa_explorer.layouts.sheet import el
from psa_explorer.lessons import lessons
from psa_explorer.papers import Figure, tables
from psa_explorer.solver.results.estimate import Estimate
from tests.app.helpers import Server
from tests.app.tab_helpers import HOSTILE, act, exported, link, opened, use, words


@pytest.mark.parametrize("lesson", lessons()[0], ids=lambda lesson: lesson.key)
def test_a_lesson_sets_the_controls_and_hides_each_answer_until_asked(lesson):
    with opened("mm1", "learn") as (state, tab):
        text = tab.card
        use(state, text, f"lesson {lesson.key}")
        for step in lesson.steps:
            answer = el("div", prose(step.answer)).text
            for scene, action in (
                (step.scene, step.choices[step.correct]),
                (step.revealed, "Next" if step != lesson.steps[-1] else "Finish"),
            ):
                assert state.solved.model == scene.model and not state.stale
                assert {name: getattr(state, name) for name in scene.view} == scene.view
                assert (answer in words(text)) == ("Right: “" in words(text)) == (action not in step.choices)
                if scene.plot == "compare":
                    rows = tab.card.pages["compare"].rows
                    assert len(rows) == 1 + len(scene.compare) + len(scene.baselines) and all(
                        row.line for row in rows
                    )
                use(state, text, action)
        assert "lesson" not in state.memory


def test_a_link_to_a_lesson_that_is_gone_says_so():
    with opened("mm1", "learn", memory={"lesson": ["gone", 0, 0]}, notice="not on this server") as (_, tab):
        assert "The epsilon algorithm" in words(tab.card)


def test_markdown_makes_no_markup_of_its_own():
    nodes = el(
        "div",
        prose(f"{HOSTILE} [a](javascript:x) ![b](http://127.0.0.1/b.png) [c](https://example.org) **d**"),
    )
    assert {node.tag for node in nodes.walk()} == {"div", "p", "a", "strong"} and HOSTILE in nodes.text
    assert all(node.attributes["href"].startswith("http") for node in nodes.walk() if node.tag == "a")


def wrong_figures(key):
    with opened("mm1", "learn", memory={"learn": "papers", "papers.table": key}) as (_, tab):
        rows = exported(tab, "Printed and computed")[1]
    assert all(row[-1] for row in rows)
    return [row[-4] for row in rows if row[-1] == "differs"]


def test_the_known_misprints_are_found_by_computing():
    assert wrong_figures("Blanc 1990 table 1 epsilon") == ["3.1716"]
    assert wrong_figures("Blanc 1987 table 1") == ["0.09098"]
    assert wrong_figures("van den Hout & Blanc section 4.1") == []


def test_a_figure_that_was_not_decided_is_never_called_a_misprint():
    with opened("mm1", "learn", memory={"learn": "papers"}) as (_, tab):
        [misprint] = [figure for figure in tab.card.chosen.figures if figure.printed == "3.1716"]
        tab.card.found[misprint] = Estimate(math.nan, None, "unreliable")
        assert "differs" not in [row[-1] for row in exported(tab, "Printed and computed")[1]]


def test_table_I_says_that_its_counts_come_from_a_formula():
    with opened("mm1", "learn", memory={"learn": "papers", "papers.table": "Blanc 1992 table I"}) as (_, tab):
        assert "from a formula" in words(tab.card)


def test_a_table_is_computed_only_while_it_is_in_sight():
    with opened("mm1", "learn", memory={"learn": "papers"}) as (state, tab):
        assert act(tab.card, "Table", "Blanc 1990 table 3")
        state.tab = "explore"
        state.settle()
        assert (
            sum(bool(row[-1]) for row in exported(tab, "Printed and computed")[1]) == 4
        )  # the first model's
        state.tab = "learn"
        state.settle()
        assert "24 agree" in words(tab.card)


def test_every_published_value_has_a_cell_of_its_own():
    places = [(key, figure.row, figure.column) for key, table in tables().items() for figure in table.figures]
    assert len(set(places)) == len(places) == 1285 + 72 + 90 + 77


@pytest.mark.parametrize(
    ("value", "error", "agrees"),
    [(1.6548, 1e-6, True), (1.6557, 1e-6, False), (1.6557, 2e-3, None), (1.654, None, None)],
)
def test_a_printed_figure_is_called_wrong_only_beyond_the_error(value, error, agrees):
    assert Figure((), "", "1.654", "", {}).agrees(Estimate(value, error, "approximate")) is agrees


@pytest.mark.browser
@pytest.mark.slow
def test_a_lesson_and_a_table_in_the_browser(open_app):
    page = open_app(link("alternating", "learn"))
    page.get_by_role("button", name="A power series for M/M/1").click()
    expect(page.locator(".equation")).to_contain_text("E[L]")
    page.get_by_role("button", name="Nearly all of it").press("Enter")
    expect(page.get_by_text("Not quite. The answer is “Less than half of it”.")).to_be_visible()
    expect(page.get_by_text("these settings give 3.68559")).to_be_visible()
    expect(page.get_by_label("Load, as a number")).to_have_value("0.9")
    page.get_by_role("button", name="The papers' tables").click()
    expect(page.get_by_text("71 agree")).to_be_visible()
    page.locator("td.marked").get_by_text("3.1716").click()
    expect(page.get_by_label("Terms, as a number")).to_have_value("36")
    expect(page.get_by_role("tab", name="Explore")).to_have_attribute("aria-selected", "true")


@pytest.mark.browser
@pytest.mark.slow
def test_a_lecturers_text_stays_text(open_app, tmp_path):
    text = json.dumps(HOSTILE)
    step = f'example = "mm1"\nplot = "compare"\ncompare = [{{ label = {text}, measure = "sd[L]" }}]\n'
    asked = f"text = {text}\nquestion = {text}\nchoices = [{text}]\ncorrect = 1\nanswer = {text}\n"
    (tmp_path / "mine.toml").write_text(f"title = {text}\nsummary = {text}\n[[step]]\n{step}{asked}")
    (tmp_path / "bad.toml").write_text(f"{text} = 1")
    with Server(
        "-m", "psa_explorer", "--no-browser", "--port", "{port}", "--lessons", str(tmp_path)
    ) as server:
        page = open_app(url=f"{server.url}?{link('mm1', 'learn')}")
        expect(page.get_by_text("bad.toml: Unknown key")).to_be_visible()
        page.get_by_role("button", name="from your lecturer").click()
        page.locator(".choice button").click()
        expect(page.get_by_text(f"Right: “{HOSTILE}”")).to_be_visible()
        expect(page.get_by_role("cell", name=HOSTILE)).to_be_visible()
        assert page.evaluate("window.ran") is None and page.locator("img[src=x]").count() == 0
        assert "Traceback" not in server.log()
