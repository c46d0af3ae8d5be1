"""A form that shows the keys as a file would: for keys with no declaration, and for a draft of the wrong shape."""

from __future__ import annotations

import json
import tomllib
from typing import Any

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import Draft, Field, Row, Section
from psa_explorer.solver.family.keys import Common
from psa_explorer.solver.family.model import REQUIRED
from psa_explorer.solver.models import FAMILIES

_COMMON = {"format", "family", *Common.__annotations__}


def _literal(value: Any) -> str:
    """The value as TOML, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_literal(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    return json.dumps(value, default=str, ensure_ascii=False)


def _any_value(draft: Draft, key: str, label: str) -> Field:
    def edit(text: str) -> None:
        try:
            draft[key] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            draft[key] = f.read_number(text)
        if not text.strip():
            del draft[key]

    value = draft.get(key, "")
    shown = value if isinstance(value, str) else _literal(value)
    return Field(key, "code", label, shown, edit, placeholder="as in a model file: 0.5, [1, 2]")


def _label(key: str) -> tuple[str, str]:
    return key.replace("_", " ").capitalize(), f"The model file's key {key}."


def raw_row(draft: Draft, key: str, default: Any) -> Row:
    label, hint = _label(key)
    value = draft.get(key, default)
    if isinstance(value, bool):
        return Row(label, [key], [f.check(key, label, draft, key, value)], hint)
    unused = key not in draft and value is not REQUIRED
    return Row(label, [key], [_any_value(draft, key, label)], hint, more=unused)


def sections(draft: Draft) -> list[Section]:
    family = FAMILIES.get(str(draft.get("family")))
    defaults = family.key_defaults() if family else {}
    flat = {
        key: len(value)
        for key, value in draft.items()
        if isinstance(value, list) and value and all(f.is_number(v) or isinstance(v, str) for v in value)
    }
    count = next(iter(flat.values()), 0)
    lists = [key for key, length in flat.items() if length == count]
    columns = [f.per_queue(draft, key, *_label(key)) for key in lists]
    others = [
        raw_row(draft, key, defaults.get(key))
        for key in {**defaults, **draft}
        if key not in {*_COMMON, *lists}
    ]
    return [*([f.queue_table(draft, count, lists, columns)] if columns else []), Section(others)]
