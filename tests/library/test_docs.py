"""The examples in the reference pages run."""

import re
import shlex
from pathlib import Path

import pytest

from psa_explorer.cli import main
from psa_explorer.model_file import read_model

ROOT = Path(__file__).parents[2]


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
