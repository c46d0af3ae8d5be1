"""Reading and writing model files."""

from __future__ import annotations

import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import tomli_w

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.models import FAMILIES, Model, model_from_dict
from psa_explorer.toml_text import SPACE_AFTER_COMMA, Notify, parse_toml

_SECTIONS = ("parameters", "state", "move", "measures", "solver")
_EXPRESSIONS = ("arrival", "departure", "move")
_LINE_LENGTH = 100


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file.

    The file names a `family`, and has the keys that the family's class takes. The command
    ``psa-explorer examples`` lists files to start from.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    Model
        A `Queue`, a `Polling` or another family, ready for `solve`.

    Raises
    ------
    ModelError
        If the file cannot be read, or describes no valid model.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mm1.toml")
    ...     _ = path.write_text('family = "queue"\\narrival_rate = 1\\nservice_rate = 2')
    ...     psa.load_model(path).load
    0.5
    """
    notes: list[str] = []
    try:
        return read_model(file_bytes(path), notes.append)
    finally:
        for note in notes:
            warnings.warn(note, UnicodeWarning if "UTF-8" in note else UserWarning, stacklevel=2)


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file, or enough of it to see that it is over the limit."""
    try:
        with open(path, "rb") as file:
            return file.read(limits().file_bytes + 1)
    except OSError as error:
        cause = "it is a folder" if os.path.isdir(path) else (error.strerror or str(error)).lower()
        raise ModelError(f"Cannot read {os.fspath(path)}: {cause}. Give the path of a model file.") from None


def read_model(data: bytes, notify: Notify | None = None) -> Model:
    """The model in a file's bytes. `notify` gets a sentence for the user wherever the reading may be a surprise."""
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
    _check_commas_in_expressions(table, notify)
    _refuse_stray_keys(table)
    return model_from_dict(table)


def _fold(name: Any) -> Any:
    """A fixed name such as "Shortest queue" in the spelling that the solver knows."""
    if isinstance(name, list):
        return [_fold(entry) for entry in name]
    return (
        re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", name).strip().lower())
        if isinstance(name, str)
        else name
    )


def _check_commas_in_expressions(table: dict[str, Any], notify: Notify | None) -> None:
    """`min(n1, 1,5)` is a valid call with three arguments, and hardly anybody means that.

    In a move, or with no spaces at all, it only gets a warning: stored files that hold such a call must still open.
    """
    for key in _EXPRESSIONS:
        # A stored move may hold max(0,1 - n, m), so there only two whole arguments are suspect.
        after = r"(?=\s*+(?:,|$))" if key == "move" else r"(?!\.)"
        for text in _texts_in(table.get(key)):
            # A call written without spaces, such as max(0,1-n), gives no sign of a comma inside a number.
            calls = [call for call in re.findall(r"\(([^()]*+)\)", text) if re.search(r", |,0\d", call)]
            for part in calls if "(" in text else [text]:
                if pair := re.search(rf"(?<![\w./])(?<![eE][-+])\d++,\d++{after}", part):
                    advice = f"{key}: {fields.comma_advice(pair.group())} {SPACE_AFTER_COMMA}"
                    if key != "move" and (", " in part or "(" not in text):
                        raise ModelError(advice, key=key)
                    if notify:
                        notify(advice)


def _texts_in(value: Any) -> Iterator[str]:
    """The expressions under a key. A move's name is none."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            if key != "name":
                yield from _texts_in(entry)


def _refuse_stray_keys(table: dict[str, Any]) -> None:
    """A key added at the end of a file lands in the last table, where it would pass for a parameter."""
    family = FAMILIES.get(str(table.get("family")))
    keys = {"family", *(family.key_defaults() if family else ())}
    used = re.findall(r"\w+", " ".join(_texts_in([table.get(key) for key in _EXPRESSIONS])).lower())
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
