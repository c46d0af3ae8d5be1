"""The manual's examples run and print what it shows, and its links work in the plain files."""

import contextlib
import doctest
import io
import itertools
import re
import shlex
from pathlib import Path

import pytest

import psa_explorer as psa
from psa_explorer.cli import main
from psa_explorer.model_file import read_model
from psa_explorer.solver.base import clock

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"(?P<value>{NUMBER})(?:\s+± (?P<error>{NUMBER}))?|\S")
# How much work a solve took is no part of its answer.
EFFORT = re.compile(r"\d+ terms, G = .* s$|[\d,]+ states", re.MULTILINE)


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    found = [body for kind, body in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL) if kind == language]
    assert found
    return found


def test_the_model_files_are_valid_and_stable():
    for text in blocks("reference/model-file.md", "toml"):
        model = read_model(text.encode())
        assert model.load < (model.stability_limit or 1)


@pytest.mark.parametrize("page", ["reference/python.md", "guides/sweeps.md"])
def test_the_python_examples_give_converged_numbers(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert "converged" in capsys.readouterr().out


@pytest.mark.parametrize("page", ["reference/command-line.md", "guides/sweeps.md", "guides/course.md"])
def test_the_commands_on_example_files(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    commands = [line for block in blocks(page, "") for line in block.splitlines() if "assets/" in line]
    assert commands
    assert [main(shlex.split(command)[1:]) for command in commands] == [0] * len(commands)


def test_each_question_of_a_course_has_its_file_and_measure():
    rows = [
        line.split("|")[2:4]
        for line in (ROOT / "docs/guides/course.md").read_text().splitlines()
        if "| `" in line
    ]
    assert len(rows) > 10
    for files, measures in rows:
        for name in re.findall("`(.*?)`", files):
            model = read_model((ROOT / f"assets/examples/{name}.toml").read_bytes())
            assert all(model.measure(measure) for measure in re.findall(r"(?<!\[)`([^` ]*)`(?!\])", measures))


def same_token(shown, printed):
    if not (shown["value"] and printed["value"]) or bool(shown["error"]) != bool(printed["error"]):
        return shown[0] == printed[0]
    value, other = float(shown["value"]), float(printed["value"])
    if not shown["error"]:
        return other == pytest.approx(value, rel=1e-6, abs=1e-9)
    error, other_error = float(shown["error"]), float(printed["error"])
    still_sharp = other_error <= max(3 * error, 1e-6 * abs(value))
    return still_sharp and abs(value - other) <= error + other_error


def same_output(shown, printed):
    """The words must be equal, and the numbers agree within their errors or to six digits.

    A last line of "..." stands for the rest of the output.
    """
    expected, found = (
        list(TOKEN.finditer(EFFORT.sub("", text))) for text in (shown.removesuffix("...\n"), printed)
    )
    if shown.endswith("...\n"):
        found = found[: len(expected)]
    return len(expected) == len(found) and all(map(same_token, expected, found))


def test_outputs_may_differ_only_in_their_last_digits():
    shown = "E[W] 0.35112359 ± 4e-08 (converged)"
    assert same_output(shown, "E[W]   0.3511235955 ± 2e-10 (converged)")
    assert not same_output(shown, "E[W] 0.35112459 ± 4e-08 (converged)")
    assert not same_output(shown, "E[W] 0.35 ± 0.01 (converged)")
    assert not same_output(shown, "E[W] 0.35112359 ± 4e-08 (approximate)")
    assert not same_output(shown, shown + " and more")
    assert not same_output("servers = 4.", "servers = 5.")


@pytest.fixture
def steady_clock(monkeypatch):
    """The solver shares its time among methods. With this clock it chooses alike on every machine."""
    readings = itertools.count()
    monkeypatch.setattr(clock, "_now", lambda: next(readings) * 1e-5)


@pytest.mark.parametrize("page", ["../README.md", "tutorials/library.md"])
def test_python_prints_what_the_page_shows(page, steady_clock, capsys):
    names = {}
    for example in doctest.DocTestParser().get_examples("\n".join(blocks(page, "pycon"))):
        exec(compile(example.source, page, "single"), names)
        printed = capsys.readouterr().out
        assert same_output(example.want, printed), f"{example.source}{printed}"


def output_of(command):
    """What a terminal would show. The pages use psa-explorer, cat and > only."""
    command, _, file = command.partition(" > ")
    program, *arguments = shlex.split(command)
    if program == "cat":
        return Path(*arguments).read_text(encoding="utf-8")
    assert program == "psa-explorer"
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(output):
        main(arguments)
    if not file:
        return output.getvalue()
    Path(file).write_text(output.getvalue(), encoding="utf-8")
    return ""


@pytest.mark.parametrize("page", ["../README.md", "tutorials/command-line.md"])
def test_commands_print_what_the_page_shows(page, steady_clock, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    _, *steps = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)
    assert steps
    for step in steps:
        command, _, shown = step.partition("\n")
        printed = output_of(command)
        assert same_output(shown, printed), f"{command}\n{printed}"


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As a code host makes them from the headings. MkDocs has its own rule, and checks that itself."""
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_work_in_the_plain_files(page):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", re.sub("`.*?`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_contents_list_every_page_and_the_api_reference_every_public_name():
    docs = ROOT / "docs"
    contents, api = prose(docs / "index.md"), prose(docs / "reference/api.md")
    assert all(f"({page.relative_to(docs).as_posix()})" in contents for page in docs.glob("*/*.md"))
    assert set(psa.__all__) <= set(re.findall(r"^::: psa_explorer\.(\w+)$", api, flags=re.MULTILINE))
