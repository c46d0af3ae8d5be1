"""Editors for where a network's customers go after service, and for what happens if that station is full."""

from __future__ import annotations

import contextlib
from typing import Any

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.builder import Builder
from psa_explorer.layouts.forms.fields import Row
from psa_explorer.solver.family.keys import Key


def _bypass_last(matrix: list[list[Any]], onward: list[Any]) -> None:
    """Send the customers of the last station straight to where it sent them. `onward` was its row."""
    with contextlib.suppress(TypeError, ValueError, ZeroDivisionError):
        for row in matrix:
            share = row[-1] / (1 - onward[-1])
            row[:] = [round(direct + share * via, 12) for direct, via in zip(row, onward, strict=True)]


def _fill_up(row: list[Any], station: int) -> None:
    """Send the customers who would leave the network to this station instead."""
    if all(map(f.is_number, row)):
        row[station] = 0
        row[station] = round(max(1 - sum(row), 0), 12)


def routing(form: Builder, name: str, key: Key) -> None:
    draft = form.draft
    draft[name] = draft.get(name) or [[0] * form.count for _ in range(form.count)]
    last_row = draft[name][-1]
    for k in range(form.count):
        cells = [
            f.number(f"{name}.{j}.{k + 1}", f"Chance to go from station {j} to {k + 1}", row, k)
            for j, row in enumerate(draft[name], start=1)
        ]
        form.add_to_table(Row(f"{key.label} {k + 1}", [name], cells, key.hint))

    def resize(step: int) -> None:
        """A new station follows the last one, and takes the customers who used to leave from there."""
        matrix, closed = draft[name], "population" in draft
        if step < 0 and closed:
            _bypass_last(matrix, last_row)
        for row in matrix:
            row[:] = [*row, 0][: form.count]
        if closed:
            if step > 0:
                matrix[-2] = [0] * (form.count - 1) + [1]
            for row in matrix:
                _fill_up(row, 0)
        elif step > 0:
            matrix[-1] = [0] * form.count
            _fill_up(matrix[-2], -1)

    def drop_if_unused() -> None:
        if all(chance == 0 for row in draft[name] for chance in row):
            del draft[name]

    form.on_resize.append(resize)
    form.on_finish.append(drop_if_unused)


def blocking(form: Builder, name: str, key: Key) -> None:
    """Only a station with a capacity can block, and a closed network may not lose customers."""
    draft = form.draft
    if "capacities" in draft:
        kinds = {kind: text for kind, text in key.options if kind != "loss" or "population" not in draft}
        now = str(draft.get(name, "after_service")).strip().lower().replace("-", "_").replace(" ", "_")
        menu = f.select(name, "A blocked customer", now, kinds, lambda new: draft.update({name: new}))
        form.add(Row(key.label, [name], [menu], key.hint))
