"""Editors for numbers, lists of numbers and menus, and for keys that have no declaration."""

from __future__ import annotations

import functools
import json
import math
import tomllib
from typing import Any

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.builder import Builder
from psa_explorer.layouts.forms.fields import Draft, Field, Row
from psa_explorer.solver.family.description import REQUIRED
from psa_explorer.solver.family.keys import Common, Key
from psa_explorer.solver.models import Model

# The form has no rows for these, except for the names, which `add_names` puts in the table of queues.
_COMMON = {"format", "family", *Common.__annotations__}


def _undeclared(name: str, as_columns: bool = False) -> Key:
    label, hint = name.replace("_", " ").capitalize(), f"The model file's key {name}."
    return Key(label, hint, per_queue=as_columns, kind="number" if as_columns else "toml")


@functools.cache
def keys_of(family: type[Model]) -> dict[str, Key]:
    """The family's declared keys, and one in the file's own notation for each other keyword."""
    declared = family.declared_keys()
    if not declared:
        raise LookupError(f"{family.__name__} declares no keys.")
    shown = _COMMON | {each for name, key in declared.items() for each in key.spellings(name)}
    names = [name for name in family.key_defaults() if name in declared or name not in shown]
    return {name: declared.get(name) or _undeclared(name) for name in names}


def guessed_keys(family: type[Model], draft: Draft) -> dict[str, Key]:
    """Keys that fit any draft. Plain lists that are as long as the first one get a column for each queue."""
    lengths = {
        name: len(value)
        for name, value in draft.items()
        if isinstance(value, list) and value and all(f.is_number(v) or isinstance(v, str) for v in value)
    }
    lists = [name for name, length in lengths.items() if length == next(iter(lengths.values()))]
    others = [name for name in family.key_defaults() | draft if name not in {*_COMMON, *lists}]
    return {name: _undeclared(name, as_columns=name in lists) for name in lists + others}


def number(form: Builder, name: str, key: Key) -> None:
    """A number, a tick box if the default is True or False, or a list with a number for each queue."""
    draft, keys, default = form.draft, key.spellings(name), form.defaults.get(name)
    if key.per_queue and key.placeholder:
        cells = form.cells(
            f"{name}.#", key.label, lambda id, label, j: _optional(form, name, key, id, label, j)
        )
        form.add_to_table(Row(key.label, keys, cells, key.hint, more=key.folded and name not in draft))
    elif key.per_queue:
        cells = form.cells(f"{name}.#", key.label, lambda id, label, j: f.number(id, label, draft[name], j))
        form.add_to_table(Row(key.label, keys, cells, key.hint))
    elif isinstance(default, bool):
        form.add(Row(key.label, keys, [f.check(name, key.label, draft, name, default)], key.hint))
    else:
        form.add(Row(key.label, keys, [f.number(name, key.label, draft, name, key.placeholder)], key.hint))
    if key.grows_with:
        before = list(draft[key.grows_with])

        def grow(step: int) -> None:
            if all(f.is_number(rate) and rate > 0 for rate in [*before, draft.get(name, 0)]):
                draft[name] = float(f"{draft[name] * sum(draft[key.grows_with]) / sum(before):.15g}")

        form.on_resize.append(grow)


def _optional(form: Builder, name: str, key: Key, id: str, label: str, j: int) -> Field:
    """Entry j of a list that may be left out. An empty field stands for `key.blank`.

    Without a `blank` the list is all or nothing, as a polling model's capacities are. The first number that is typed
    then fills every field, and the key is removed only when the last field is emptied.
    """
    draft, empty = form.draft, math.inf if key.blank is None else key.blank

    def edit(text: str) -> None:
        emptied = not text.strip() or (empty == math.inf and f.means_unlimited(text))
        value = empty if emptied else f.read_number(text)
        values = draft.setdefault(name, [value if key.blank is None else key.blank] * form.count)
        values[j] = value
        if all(entry == empty for entry in values):
            del draft[name]

    shown = f.show_briefly(draft[name][j]) if name in draft and draft[name][j] != math.inf else ""
    field = Field(id, "text", label, shown, edit, placeholder=key.placeholder)
    if key.blank is None and name in draft:
        field.if_empty = f"{key.label}: give a number in every column, or empty them all for no limit."
    return field


def choice(form: Builder, name: str, key: Key) -> None:
    """A menu. It is folded away while it has its first option, which is the default."""
    draft, usual = form.draft, key.options[0][0]
    menu = f.select(
        name, key.label, draft.get(name, usual), dict(key.options), lambda new: draft.update({name: new})
    )
    form.add(Row(key.label, [name], [menu], key.hint, more=menu.value == usual))


def _literal(value: Any) -> str:
    """The value as TOML, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_literal(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    return json.dumps(value, default=str, ensure_ascii=False)


def toml(form: Builder, name: str, key: Key) -> None:
    """Any value, typed as in a model file."""
    draft, default = form.draft, form.defaults.get(name)

    def edit(text: str) -> None:
        try:
            draft[name] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            draft[name] = f.read_number(text)
        if not text.strip():
            del draft[name]

    if isinstance(flag := draft.get(name, default), bool):
        return form.add(Row(key.label, [name], [f.check(name, key.label, draft, name, flag)], key.hint))
    value = draft.get(name, "")
    shown = value if isinstance(value, str) else _literal(value)
    field = Field(name, "code", key.label, shown, edit, placeholder="as in a model file: 0.5, [1, 2]")
    form.add(Row(key.label, [name], [field], key.hint, more=name not in draft and default is not REQUIRED))


def add_names(form: Builder) -> None:
    """The last row of the table of queues, if the form has one."""
    draft = form.draft
    names = [*draft.get("names", []), *[""] * form.count][: form.count]

    def cell(j: int) -> Field:
        def edit(text: str) -> None:
            names[j] = text.strip()
            draft["names"] = names
            if not any(names):
                del draft["names"]

        return Field(f"names.{j + 1}", "text", f"Name {j + 1}", names[j], edit, placeholder="none")

    if names:
        hint = "Shown in the diagram, and in the description of each measure."
        form.add_to_table(
            Row("Name", ["names"], [*map(cell, range(form.count))], hint, more="names" not in draft)
        )
    if "names" in draft:
        form.on_resize.append(lambda step: draft.update(names=[*names, ""][: form.count]))
