"""A form for any family, made from the keywords of its class and the values in the draft."""

from __future__ import annotations

import inspect
import json
import tomllib
from typing import Any

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import Draft, Field, Row, Section
from psa_explorer.solver.models import FAMILIES

_COMMON = {"self", "format", "family", "name", "description", "solver"}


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


def sections(draft: Draft) -> list[Section]:
    family = FAMILIES.get(str(draft.get("family")))
    keywords = inspect.signature(family).parameters.values() if family else ()
    defaults = {p.name: p.default for p in keywords if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    hints = getattr(family, "help", {})
    flat = {
        key: len(value)
        for key, value in draft.items()
        if isinstance(value, list) and value and all(f.is_number(v) or isinstance(v, str) for v in value)
    }
    count = next(iter(flat.values()), 0)
    lists = [key for key, length in flat.items() if length == count]
    columns, others = [], []
    for key in dict.fromkeys([*defaults, *draft]):
        if key in _COMMON:
            continue
        label, hint = key.replace("_", " ").capitalize(), hints.get(key, f"The model file's key {key}.")
        value = draft.get(key, defaults.get(key))
        if key in lists:
            columns.append(f.per_queue(draft, key, label, hint))
        elif isinstance(value, bool):
            others.append(Row(label, [key], [f.check(key, label, draft, key, value)], hint))
        else:
            unused = key not in draft and value is not inspect.Parameter.empty
            others.append(Row(label, [key], [_any_value(draft, key, label)], hint, more=unused))
    return [*([f.queue_table(draft, count, lists, columns)] if columns else []), Section(others)]
