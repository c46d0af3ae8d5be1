"""Editors for models that are typed as expressions: rates, parameters, variables, moves and named measures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms import plain
from psa_explorer.layouts.forms.builder import Builder
from psa_explorer.layouts.forms.fields import Draft, Field, Row
from psa_explorer.solver.expressions.translation import words_in
from psa_explorer.solver.family.keys import Key

_SCALING = {"fixed": "fixed", "load": "× load"}


def rates(form: Builder, name: str, key: Key) -> None:
    """An expression for each queue, on a line of its own. A new queue gets the rate 1."""
    draft = form.draft
    cells = form.cells(
        f"{name}.#", f"{key.label} rate", lambda id, label, j: f.expression(id, label, draft[name], j)
    )
    for j, cell in enumerate(cells, start=1):
        form.add(Row(f"{key.label} {j}", [name], [cell], key.hint, wide=True))

    def resize(step: int) -> None:
        if step > 0:
            draft[name][-1] = "1"

    form.on_resize.append(resize)


def stability_limit(form: Builder, name: str, key: Key) -> None:
    """A finite system needs no limit, and a limit that was stated does not hold for another number of queues."""
    if math.inf in form.draft.get("capacities", [math.inf]) or name in form.draft:
        plain.number(form, name, key)
    form.on_resize.append(lambda step: form.draft.pop(name, None))


def _named_rows(
    table: Draft,
    name: str,
    key: Key,
    noun: str,
    fields: Callable[[str], list[Field]],
    read: Callable[[str], Any],
) -> list[Row]:
    """A row for each entry of the table, and a row that adds one. There "a = 2" adds the entry a, as `read("2")`."""

    def row(entry: str) -> Row:
        remove = f.remove_button(f"remove.{name}.{entry}", f"Remove {noun} {entry}", lambda: table.pop(entry))
        return Row(entry, [name], [*fields(entry), remove], key.hint, wide=True)

    def add(text: str) -> None:
        entry, _, value = (part.strip() for part in text.partition("="))
        if entry:
            table[entry.lower() if key.lower_case else entry] = read(value)

    new = Field(f"new-{noun}", "code", f"New {noun}", "", add, placeholder=key.placeholder)
    return [*map(row, table), Row(noun.capitalize(), [name], [new], key.hint, wide=True)]


def _slider_range(value: float, whole: bool) -> tuple[float, float, float]:
    """From 0 to the first of 1, 2, 5, 10, 20, … that holds the value. A tiny value gets a scale of its own."""
    size = 2 * abs(value) if 1e-12 < abs(value) < 0.02 else max(abs(value), 10 if whole else 1)
    decade = 10 ** math.floor(math.log10(size))
    top = float(next(decade * k for k in (1, 2, 5, 10) if decade * k >= size))
    return (-top if value < 0 else 0, top, 1 if whole else top / 100)


def parameters(form: Builder, name: str, key: Key) -> None:
    """Named numbers, each with a slider."""
    table = form.optional_table(form.draft, name)
    # A parameter in a move's condition or new values is most likely a threshold or a size, so it moves in steps of 1.
    texts = [
        t
        for move in form.draft.get("move", [])
        for t in (move.get("when", ""), *move.get("set", {}).values())
    ]
    whole = {word.lower() for text in texts for word in words_in(str(text))}

    def fields(entry: str) -> list[Field]:
        typed = f.number(f"{name}.{entry}", f"Parameter {entry}, as a number", table, entry)
        value = table[entry] if f.is_number(table[entry]) else 0
        ends = _slider_range(value, entry.lower() in whole and isinstance(value, int))
        return [
            Field(f"{typed.id}.slider", "slider", f"Parameter {entry}", value, typed.edit, range=ends),
            typed,
        ]

    form.add_section(
        _named_rows(table, name, key, "parameter", fields, lambda text: f.read_number(text or "1"))
    )


def variables(form: Builder, name: str, key: Key) -> None:
    table = form.draft.setdefault(name, {})

    def fields(entry: str) -> list[Field]:
        return [f.number(f"{name}.{entry}", f"Start of {entry}", table, entry)]

    rows = _named_rows(table, name, key, "variable", fields, lambda text: f.read_number(text or "0"))
    form.add_section(rows, key.label)


def measures(form: Builder, name: str, key: Key) -> None:
    table = form.optional_table(form.draft, name)

    def fields(entry: str) -> list[Field]:
        return [f.expression(f"{name}.{entry}", f"Measure {entry}", table, entry)]

    form.add_section(_named_rows(table, name, key, "measure", fields, str), key.label)


def moves(form: Builder, name: str, key: Key) -> None:
    """A section for each move, and a button that adds one."""
    listed = form.draft.setdefault(name, [])
    for i in range(len(listed)):
        form.add_section(_move_rows(form, name, i, key.hint), f"Move {i + 1}")
    add = f.button(f"{name}.add", "Add a move", "Add a move", lambda: listed.append({"rate": "1"}))
    form.add_section([Row("", [name], [add], wide=True)])


def _move_rows(form: Builder, name: str, i: int, grammar: str) -> list[Row]:
    listed, id, title = form.draft[name], f"{name}.{i + 1}", f"Move {i + 1}"
    move, sets = listed[i], form.optional_table(listed[i], "set")

    def row(label: str, hint: str, *fields: Field) -> Row:
        return Row(label, [name], list(fields), hint, wide=True)

    def scale(choice: str) -> None:
        move.pop("load", None)
        move.update({"load": True} if choice == "load" else {})

    called = replace(f.expression(f"{id}.name", f"{title}: name", move, "name", "none"), kind="code")
    remove = f.remove_button(
        f"{id}.remove", f"Remove {title.lower()}", lambda: listed.pop(i), off=len(listed) < 2
    )
    when = f.expression(f"{id}.when", f"{title}: when", move, "when", "always")
    rate = f.expression(f"{id}.rate", f"{title}: rate", move, "rate")
    scaling = f.select(
        f"{id}.load", f"{title}: load", "load" if move.get("load") else "fixed", _SCALING, scale
    )
    scaling.hint = "Whether the load multiplies this rate, as it does for arrivals."
    rows = [
        row("Name", "The measure rate[name] says how often this move happens.", called, remove),
        row("When", f"The move can happen while this condition holds. {grammar}", when),
        row("Rate", grammar, rate, scaling),
    ]
    for variable in sets:
        new = f.expression(f"{id}.set.{variable}", f"{title}: new {variable}", sets, variable, "unchanged")
        rows.append(
            row(f"{variable} ←", "Its new value, from the old state. Leave it empty for no change.", new)
        )
    if others := {variable: variable for variable in form.draft["state"] if variable not in sets}:
        options = {"": "Also change…" if sets else "Change a variable…", **others}
        more = f.select(
            f"{id}.also", f"{title}: change", "", options, lambda v: sets.update({v: v} if v else {})
        )
        rows.append(row("", "Give another variable a new value in this move.", more))
    return rows
