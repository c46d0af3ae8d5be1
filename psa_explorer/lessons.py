"""Lessons as plain TOML files: the ones that ship, and a lecturer's own. docs/guides/lessons.md gives the format."""

from __future__ import annotations

import difflib
import functools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from psa_explorer import assets
from psa_explorer.model_file import load_model
from psa_explorer.solver.analysis.baselines import BASELINES
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.toml_text import parse_toml

FORMAT = 1
PLOTS = (
    "explore",
    "poles",
    "digits",
    "coefficients",
    "table",
    "compare",
    "distribution",
    "expansions",
    "lattice",
)
MOST_COMPARED = 6

_CONTROLS = ("measure", "load", "g", "order", "terms", "pole")
_SCENE = ("example", "model", "plot", "compare", "baselines", *_CONTROLS)
_STEP = ("text", "question", "choices", "correct", "answer", "reveal", *_SCENE)


@dataclass(frozen=True)
class Rival:
    """A curve beside the page's own. Without a model or a measure, it has the page's."""

    label: str
    model: Model | None
    measure: str | None


@dataclass(frozen=True)
class Scene:
    """What a step puts on the page. A control that `view` leaves out is automatic."""

    model: Model
    view: Mapping[str, Any] = field(default_factory=dict)
    plot: str = "explore"
    compare: tuple[Rival, ...] = ()
    baselines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Step:
    text: str
    scene: Scene
    question: str
    choices: tuple[str, ...]
    correct: int | None  # counted from 0
    answer: str
    revealed: Scene


@dataclass(frozen=True)
class Lesson:
    key: str
    title: str
    summary: str
    steps: tuple[Step, ...]
    own: bool = False  # from a lecturer's folder


def lessons(folder: str | Path | None = None) -> tuple[list[Lesson], list[str]]:
    """A lecturer's lessons, then those that ship; and a sentence for each file that could not be read."""
    found: list[Lesson] = []
    problems: list[str] = []
    for place, own in ((folder, True), (assets.LESSONS, False)):
        if place is None:
            continue
        try:
            paths = sorted((p for p in Path(place).iterdir() if p.suffix.lower() == ".toml"), key=_natural)
        except OSError:
            problems.append("The folder of lessons cannot be read. Check the path that the server was given.")
            continue
        if not paths:
            problems.append("The folder of lessons has no file whose name ends in .toml.")
        for path in paths:
            try:
                stat = path.stat()
                lesson = _read_file(path, stat.st_mtime_ns, stat.st_size, own)
                if any(lesson.key == other.key for other in found):
                    lesson = replace(lesson, key=f"own-{path.name}")
                found.append(lesson)
            except ModelError as error:
                problems.append(f"{path.name}: {error}")
            except OSError:
                problems.append(f"{path.name}: the file cannot be read. Check its permissions.")
    return found, problems


def _natural(path: Path) -> list[Any]:
    return [int(part) if part.isdecimal() else part.lower() for part in re.split(r"(\d+)", path.name)]


@functools.lru_cache(maxsize=256)
def _read_file(path: Path, changed: int, size: int, own: bool) -> Lesson:
    if size > limits().file_bytes:
        raise ModelError(f"The file is larger than the limit of {limits().file_bytes // 1024} kB. Split it.")
    # The number only orders the files, so a link to a lesson outlives a renumbering.
    key = re.sub(r"^\d+[-_ ]", "", path.stem)
    return replace(read_lesson(path.read_bytes(), f"own-{key}" if own else key), own=own)


def read_lesson(data: bytes, key: str) -> Lesson:
    """The lesson in a file's bytes. A ModelError names the step, the key and the cure."""
    table = parse_toml(data)
    version = table.get("format", FORMAT)
    if type(version) is not int or version < 1:
        raise ModelError(f"format must be a whole number, such as {FORMAT}.")
    if version > FORMAT:
        raise ModelError(
            f"It has format {version}, and this release reads up to {FORMAT}. Update PSA Explorer."
        )
    if "family" in table:
        raise ModelError("This is a model file, not a lesson. Put it in a step, under [step.model].")
    _known(table, ("format", "title", "summary", "step"))
    entries = table.get("step")
    if not isinstance(entries, list) or not entries:
        raise ModelError("A lesson needs a step. Begin each one with the line [[step]].")
    steps: list[Step] = []
    for number, entry in enumerate(entries, 1):
        try:
            steps.append(_step(entry, steps[-1].revealed if steps else None))
        except ModelError as error:
            raise ModelError(f"Step {number}: {error}", key=error.key) from None
    return Lesson(key, _text(table, "title", needed=True), _text(table, "summary"), tuple(steps))


def _step(table: Any, before: Scene | None) -> Step:
    _known(table, _STEP)
    scene = _scene(table, before)
    reveal = table.get("reveal", {})
    _known(reveal, _SCENE)
    question = _text(table, "question")
    if not question and (
        stray := [key for key in ("choices", "correct", "answer", "reveal") if key in table]
    ):
        raise ModelError(f"{stray[0]} needs a question. Add one, or move this to the next step.")
    choices = table.get("choices", [])
    if not isinstance(choices, list) or not all(isinstance(choice, str) and choice for choice in choices):
        raise ModelError('choices must be a list of texts, as in ["More", "Less"].')
    correct = table.get("correct")
    if correct is not None and (type(correct) is not int or not 1 <= correct <= len(choices)):
        raise ModelError(f"correct must be the number of one of the {len(choices)} choices, counted from 1.")
    answer = _text(table, "answer", needed=bool(question))
    text = _text(table, "text", needed=not question)
    return Step(text, scene, question, tuple(choices), correct and correct - 1, answer, _scene(reveal, scene))


def _scene(table: Mapping[str, Any], before: Scene | None) -> Scene:
    """Whatever is not given stays as it was, but another model starts with automatic controls."""
    if (model := _model(table)) is not None:
        before = Scene(model, plot=before.plot if before else "explore")
    if before is None:
        raise ModelError('It has no model. Name one, as in example = "mm1", or write it under [step.model].')
    model = before.model
    view = {
        **before.view,
        **{"G" if k == "g" else k: _control(k, table[k], model) for k in _CONTROLS if k in table},
    }
    plot = _one_of("plot", table.get("plot", before.plot), PLOTS)
    if plot == "expansions" and not model.finite:
        raise ModelError('plot = "expansions" needs a model with capacities. Choose another plot.')
    baselines = tuple(
        _one_of("baselines", name, BASELINES) for name in _list(table, "baselines", before.baselines)
    )
    rivals = before.compare
    if "compare" in table:
        rivals = tuple(_rival(entry, model) for entry in _list(table, "compare", ()))
    if len(rivals) > MOST_COMPARED:
        raise ModelError(f"compare has {len(rivals)} entries, and the plot holds {MOST_COMPARED}. Drop some.")
    return Scene(model, {k: v for k, v in view.items() if v is not None}, plot, rivals, baselines)


def _model(table: Mapping[str, Any]) -> Model | None:
    if "example" in table and "model" in table:
        raise ModelError("Give example or model, not both.")
    if "example" in table:
        paths = {example.key: example.path for example in assets.examples()}
        return load_model(paths[_one_of("example", table["example"], paths)])
    if "model" not in table:
        return None
    if not isinstance(table["model"], dict):
        raise ModelError(
            "model must hold the keys of a model file, under [step.model]; it cannot name a file."
        )
    return model_from_dict(table["model"])


def _rival(table: Any, own: Model) -> Rival:
    _known(table, ("label", "example", "model", "measure"))
    model = _model(table)
    measure = _control("measure", table["measure"], model or own) if "measure" in table else None
    return Rival(_text(table, "label") or (model and model.name) or measure or "", model, measure)


def _control(key: str, value: Any, model: Model) -> Any:
    if key == "measure":
        return model.measure(str(value)).name
    if key == "pole":
        if not isinstance(value, bool):
            raise ModelError("pole must be true or false.")
        return value
    if isinstance(value, str) and value.lower() == "auto":
        return None
    number = type(value) in (int, float) and abs(value) < 1e6 and math.isfinite(value)
    top = math.inf if model.stability_limit is None else model.stability_limit
    holds, wanted = {
        "load": (number and 0 < value < top, "above 0" + (f" and below {top:.6g}" if top < math.inf else "")),
        "g": (number and value >= 0, "0 or more"),
        "order": (number and value >= 0 and value % 2 == 0, "an even number"),
        "terms": (
            number and 1 <= value <= limits().terms and value % 1 == 0,
            f"a whole number up to {limits().terms}",
        ),
    }[key]
    if not holds:
        raise ModelError(f'{"G" if key == "g" else key} must be {wanted}, or "auto".')
    return value


def _known(table: Any, keys: Iterable[str]) -> None:
    if not isinstance(table, dict):
        raise ModelError(
            f"{str(table)[:40]!r} stands where a table of keys belongs. Write {{ key = value }}."
        )
    for key in table:
        _one_of("key", key, keys)


def _one_of(what: str, value: Any, allowed: Iterable[str]) -> str:
    names = {name.lower(): name for name in allowed}
    given = str(value).lower()
    if given in names:
        return names[given]
    close = difflib.get_close_matches(given, names, 1)
    cure = f"Did you mean {names[close[0]]}?" if close else f"Choose from {', '.join(names.values())}."
    raise ModelError(f"Unknown {what} {str(value)[:40]!r}. {cure}")


def _list(table: Mapping[str, Any], key: str, default: Iterable[Any]) -> list[Any]:
    value = table.get(key, list(default))
    if not isinstance(value, list):
        raise ModelError(f"{key} must be a list, in square brackets.")
    return value


def _text(table: Mapping[str, Any], key: str, *, needed: bool = False) -> str:
    value = table.get(key, "")
    if not isinstance(value, str) or (needed and not value.strip()):
        raise ModelError(f'{key} is needed, as text in quotes: {key} = "...".')
    return value.strip()
