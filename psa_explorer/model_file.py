"""Reading and writing model files."""

from __future__ import annotations

import os
import re
import warnings
from typing import Any

import tomli_w

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.models import FAMILIES, Model, model_from_dict
from psa_explorer.toml_text import Notify, decimal_comma_advice, parse_toml

_SECTIONS = ("parameters", "state", "move", "measures", "solver")
_LINE_LENGTH = 100


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file. Raises `ModelError` if it cannot be read or describes no valid model."""
    return read_model(file_bytes(path), notify=lambda note: warnings.warn(note, UnicodeWarning, stacklevel=5))


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file, or enough of it to see that it is over the limit."""
    try:
        with open(path, "rb") as file:
            return file.read(limits().file_bytes + 1)
    except OSError as error:
        cause = "it is a folder" if os.path.isdir(path) else (error.strerror or str(error)).lower()
        raise ModelError(f"Cannot read {os.fspath(path)}: {cause}. Give the path of a model file.") from None


def read_model(data: bytes, notify: Notify | None = None) -> Model:
    """The model in a file's bytes. `notify` gets a sentence for the user if the encoding was guessed."""
    if len(data) > limits().file_bytes:
        raise ModelError(
            f"The file is larger than the limit of {limits().file_bytes // 1024} kB. "
            "Check that it is a model file; PSA_EXPLORER_MAX_FILE_KB raises the limit."
        )
    table = parse_toml(data, notify)
    if not table:
        raise ModelError('The file is empty. Start it with a line such as family = "polling".', key="family")
    for key in ("family", "order", "discipline", "blocking"):
        if key in table:
            table[key] = _fold(table[key])
    if isinstance(solver := table.get("solver"), dict) and "iteration" in solver:
        solver["iteration"] = _fold(solver["iteration"])
    _refuse_commas_in_expressions(table)
    _refuse_stray_keys(table)
    return model_from_dict(table)


def _fold(name: Any) -> Any:
    """A fixed name such as "Shortest queue" in the spelling that the solver knows."""
    if isinstance(name, list):
        return [_fold(entry) for entry in name]
    return re.sub(r"[\s-]+", "_", name.strip().lower()) if isinstance(name, str) else name


def _refuse_commas_in_expressions(table: dict[str, Any]) -> None:
    """`min(n1, 1,5)` is a valid call with three arguments, and nobody means that."""
    for key in ("arrival", "departure"):
        entries = table.get(key)
        for text in entries if isinstance(entries, list) else [entries]:
            if not isinstance(text, str):
                continue
            calls = [call for call in re.findall(r"\(([^()]*+)\)", text) if ", " in call]
            for part in calls if "(" in text else [text]:
                if pair := re.search(r"(?<![\w.])\d++,\d++(?!\.)", part):
                    raise ModelError(f"{key}: {decimal_comma_advice(pair.group())}", key=key)


def _expressions_in(value: Any) -> str:
    if isinstance(value, list | dict):
        return " ".join(map(_expressions_in, value.values() if isinstance(value, dict) else value))
    return str(value)


def _refuse_stray_keys(table: dict[str, Any]) -> None:
    """A key added at the end of a file lands in the last table, where it would pass for a parameter."""
    family = FAMILIES.get(str(table.get("family")))
    keys = {"family", *(family.key_defaults() if family else ())}
    used = re.findall(
        r"\w+", " ".join(map(_expressions_in, map(table.get, ("arrival", "departure", "move")))).lower()
    )
    for section in _SECTIONS:
        for name, value in table[section].items() if isinstance(table.get(section), dict) else ():
            key, is_formula = name.lower(), section == "measures" and "[" in str(value)
            if key in keys and key not in table and key not in used and not is_formula:
                cure = f"Every line below [{section}] belongs to that table: move {key} above it."
                raise ModelError(f"{key}: it stands in the wrong place. {cure}", key=key)


def write_model(model: Model) -> str:
    """The model as the text of a file, which `read_model` reads back to an equal model."""
    table: dict[str, Any] = {"format": 1} | model.to_dict()
    sections = {name: table.pop(name, None) for name in _SECTIONS}
    lines = [_line(key, value) for key, value in table.items()]
    for name, section in sections.items():
        heading, parts = (f"[[{name}]]", section) if isinstance(section, list) else (f"[{name}]", [section])
        for part in parts if section else ():
            lines += ["", heading, *(_line(key, value) for key, value in part.items())]
    return "\n".join(lines) + "\n"


def _line(key: str, value: Any) -> str:
    line = _pair(key, value)
    if len(line) > _LINE_LENGTH and isinstance(value, list) and isinstance(value[0], list | dict | str):
        return f"{key} = [\n" + "".join(f"    {_inline(entry)},\n" for entry in value) + "]"
    return line


def _pair(key: str, value: Any) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(value)


def _inline(value: Any) -> str:
    # tomli_w alone would give every number of a list a line of its own.
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(*item) for item in value.items()) + " }"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
