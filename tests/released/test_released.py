"""What a release offered, and what users stored with it, still works.

Each folder is named for a released commit. `recorded.json` is what that commit made of the files beside it.
"""

import json
import runpy
from pathlib import Path
from urllib.parse import parse_qsl

import pytest

import psa_explorer as psa
from psa_explorer.app.page import Page
from psa_explorer.lessons import read_lesson
from tests.app.helpers import PumpedState

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/recorded.json"))


def recorded(kind):
    return [
        pytest.param(release, name, entry, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, entry in json.loads((release / "recorded.json").read_text(encoding="utf-8"))[kind].items()
    ]


def scene_as_data(scene):
    return {
        "model": scene.model.to_dict(),
        "view": dict(scene.view),
        "plot": scene.plot,
        "compare": [[r.label, r.model and r.model.to_dict(), r.measure] for r in scene.compare],
        "baselines": list(scene.baselines),
    }


def lesson_as_data(lesson):
    steps = [
        [s.text, s.question, list(s.choices), s.correct, s.answer, *map(scene_as_data, (s.scene, s.revealed))]
        for s in lesson.steps
    ]
    return [lesson.title, lesson.summary, steps]


def page_as_data(query):
    state = PumpedState()
    query, _, fragment = query.partition("#")
    page = Page(state, dict(parse_qsl(query)))
    if fragment:  # the browser sends it once the page is there
        page._on_message({"fragment": fragment})
    state.settle()
    page.close()
    assert not page._message.visible
    names = ("measure", "load", "G", "order", "terms", "pole", "tab", "dark", "memory", "notice")
    return {"model": state.solved.model.to_dict()} | {name: getattr(state, name) for name in names}


@pytest.mark.parametrize(("release", "name", "then"), recorded("models"))
def test_a_model_file_opens_whole_and_means_the_same(release, name, then):
    model = psa.load_model(release / "models" / name)
    assert model.to_dict() == then["keys"]
    assert model.load == pytest.approx(then["own load"], rel=1e-14)
    found = psa.solve(model, digits=4, loads=[then["load"]], measures=then["values"]).at(then["load"])
    for measure, (value, error) in then["values"].items():
        assert abs(found[measure].value - value) <= found[measure].error + error < 1e-3 * value


@pytest.mark.parametrize(("release", "name", "then"), recorded("lessons"))
def test_a_lesson_opens_whole(release, name, then):
    assert lesson_as_data(read_lesson((release / "lessons" / name).read_bytes(), name)) == then


@pytest.mark.parametrize(("release", "name", "then"), recorded("links"))
def test_a_link_opens_whole(release, name, then):
    assert page_as_data(then["query"]) == then["page"]


@pytest.mark.parametrize(
    "part",
    [
        pytest.param(part, id=f"{release.name}-{part.__name__}")
        for release in RELEASES
        for part in runpy.run_path(str(release / "program.py"))["PARTS"]
    ],
)
def test_a_program_keeps_working(part):
    part()
