"""A form for every family. A form is data: assets/scripts/form.js draws it and reports each edit.

A builder is given its own copy of the draft. It may write short forms out, and its fields change that
copy; the family's `tidy` then puts the short forms back.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any

from psa_explorer.layouts.forms import birth_death, declared, generic, network, polling, queue, rules
from psa_explorer.layouts.forms.fields import Draft, Field, Row, Section, names_row
from psa_explorer.layouts.forms.menus import widen_menus
from psa_explorer.layouts.forms.new_queue import lighten_new_queue
from psa_explorer.solver.models import FAMILIES

Builder = Callable[[Draft], list[Section]]

# The families whose keys hold tables or expressions. Any other form follows from the keys' declarations.
_BUILDERS: dict[str, Builder] = {
    "polling": polling.sections,
    "birth_death": birth_death.sections,
    "network": network.sections,
    "queue": queue.sections,
    "rules": rules.sections,
}
_TIDY: dict[str, Callable[[Draft], None]] = {
    "polling": polling.tidy,
    "birth_death": birth_death.tidy,
    "network": network.tidy,
    "queue": queue.tidy,
    "rules": rules.tidy,
}


class Form:
    """The form for one draft. Its fields keep whatever was typed, valid or not."""

    def __init__(self, draft: Draft) -> None:
        family = str(draft.get("family"))
        self._given, self._draft = draft, copy.deepcopy(draft)
        self._tidy = _TIDY.get(family)
        try:
            build = _BUILDERS.get(family) or functools.partial(declared.sections, FAMILIES[family])
            self.sections = build(self._draft)
            for section in self.sections:
                if section.count:
                    section.rows.append(names_row(self._draft, len(section.columns)))
                    widen_menus(section)
        except (LookupError, TypeError, AttributeError, ArithmeticError, StopIteration):
            # Not even the shape of this family: show the keys as they are, so that they can be mended.
            self._draft, self._tidy = copy.deepcopy(draft), None
            self.sections = generic.sections(self._draft)

    def fields(self) -> Iterator[Field]:
        for section in self.sections:
            for row in [*section.rows, *([section.count] if section.count else [])]:
                yield from (field for field in row.fields if field.id)

    def shows(self, id: str, value: Any) -> bool:
        """Whether this field has this value already, so that entering it changes nothing."""
        return any(
            field.id == id and field.kind != "button" and field.value == value for field in self.fields()
        )

    def edited(self, id: str, value: Any) -> Draft | None:
        """The draft with this field changed, or None if there is no such field. It uses the form up."""
        field = next((field for field in self.fields() if field.id == id), None)
        if field is None:
            return None
        field.edit(value if field.kind == "check" else str(value))
        if self._tidy:
            self._tidy(self._draft)
        if id == "more" and not field.off:
            lighten_new_queue(self._given, self._draft)
        return self._draft

    def to_data(self) -> dict[str, Any]:
        folded = [
            row.label.split()[0].lower().strip(",") for s in self.sections for row in s.rows if row.more
        ]
        sections = [
            {
                "title": section.title,
                "columns": section.columns,
                "count": section.count and _row(section.count),
                "rows": [_row(row) for row in section.rows],
            }
            for section in self.sections
            if section.rows
        ]
        return {"sections": sections, "more": ", ".join(_TOPICS.get(w, w) for w in dict.fromkeys(folded))}


_SERVER_ONLY = ("edit", "if_empty")
_TOPICS = {"service": "shape", "first": "set-up", "weight": "tie weights", "name": "names"}


def _row(row: Row) -> dict[str, Any]:
    fields = [
        {key: value for key, value in vars(field).items() if key not in _SERVER_ONLY} for field in row.fields
    ]
    return {**vars(row), "fields": fields}
