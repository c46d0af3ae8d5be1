"""Menus in a table of queues, whose columns are too narrow for a word once there are three."""

from __future__ import annotations

from dataclasses import replace

from psa_explorer.layouts.forms.fields import Row, Section, select

_MOST_SIDE_BY_SIDE = 2


def widen_menus(section: Section) -> None:
    """Give each menu a row. While the queues agree, one menu sets them all and their own are folded away."""
    if len(section.columns) > _MOST_SIDE_BY_SIDE:
        section.rows = [new for row in section.rows for new in _rows(row)]


def _rows(row: Row) -> list[Row]:
    menus = {j: field for j, field in enumerate(row.fields, 1) if field.kind == "select"}
    if not menus:
        return [row]
    first, *others = menus.values()
    alike = bool(others) and all(
        (each.value, each.options) == (first.value, first.options) for each in others
    )
    own = [
        replace(row, label=f"{row.label} {j}", fields=[field], more=row.more or alike)
        for j, field in menus.items()
    ]
    if not alike:
        return own

    def edit(choice: str) -> None:
        for field in menus.values():
            field.edit(choice)

    shared = select(f"{first.id}.all", f"{row.label}, all queues", first.value, dict(first.options), edit)
    return [replace(row, fields=[shared]), *own]
