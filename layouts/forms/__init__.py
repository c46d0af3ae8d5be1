"""The form of a model, derived from the keys that its family declares.

A form is data: assets/scripts/form.js draws it, and reports each edit. The `kind` of a key chooses its editor, which is
a function that adds the key's rows to a `Builder`. No editor knows which family it is working for.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from psa_explorer.layouts.forms import arrivals, disciplines, distributions, expressions, plain, routing
from psa_explorer.layouts.forms.builder import Builder
from psa_explorer.layouts.forms.fields import Draft, Field, Row
from psa_explorer.layouts.forms.menus import widen_menus
from psa_explorer.layouts.forms.new_queue import lighten_new_queue
from psa_explorer.solver.family.keys import Key, Kind
from psa_explorer.solver.models import FAMILIES, Model

_EDITORS: dict[Kind, Callable[[Builder, str, Key], None]] = {
    "number": plain.number,
    "choice": plain.choice,
    "toml": plain.toml,
    "service": distributions.service,
    "stations": distributions.stations,
    "optional times": distributions.optional_times,
    "mean times": distributions.mean_times,
    "disciplines": disciplines.disciplines,
    "priority": disciplines.priority,
    "arrivals": arrivals.arrivals,
    "routing": routing.routing,
    "blocking": routing.blocking,
    "rates": expressions.rates,
    "parameters": expressions.parameters,
    "variables": expressions.variables,
    "moves": expressions.moves,
    "measures": expressions.measures,
    "stability limit": expressions.stability_limit,
}
_SERVER_ONLY = ("edit", "if_empty")
# What the link "More: …" calls a folded row, by the first word of the row's label.
_TOPICS = {"service": "shape", "first": "set-up", "weight": "tie weights", "name": "names"}


def _derive(family: type[Model], keys: Mapping[str, Key], draft: Draft) -> Builder:
    form = Builder(family, keys, copy.deepcopy(draft))
    for name, key in sorted(keys.items(), key=lambda item: item[1].place):
        if not key.long_form_of:
            _EDITORS[key.kind](form, name, key)
    return form


class Form:
    """The form for one draft. Its fields keep whatever was typed, valid or not."""

    def __init__(self, draft: Draft) -> None:
        self._given, family = draft, FAMILIES.get(str(draft.get("family")), Model)
        try:
            self._built = _derive(family, plain.keys_of(family), draft)
            plain.add_names(self._built)
        except (LookupError, TypeError, AttributeError, ArithmeticError):
            # The draft does not have the shape that the keys declare. Show it as it is, so that it can be mended.
            self._built = _derive(family, plain.guessed_keys(family, draft), draft)
        widen_menus(self._built.table)
        self.sections = self._built.sections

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
        """The draft with this field changed, or None if there is no such field. A form can be edited only once."""
        field = next((field for field in self.fields() if field.id == id), None)
        if field is None:
            return None
        field.edit(value if field.kind == "check" else str(value))
        draft = self._built.finish()
        if id == "more" and not field.off:
            lighten_new_queue(self._given, draft)
        return draft

    def to_data(self) -> dict[str, Any]:
        folded = [
            row.label.split()[0].lower().strip(",") for s in self.sections for row in s.rows if row.more
        ]
        sections = [
            {
                **vars(section),
                "count": section.count and _row(section.count),
                "rows": [*map(_row, section.rows)],
            }
            for section in self.sections
            if section.rows
        ]
        return {"sections": sections, "more": ", ".join(_TOPICS.get(w, w) for w in dict.fromkeys(folded))}


def _row(row: Row) -> dict[str, Any]:
    fields = [
        {key: value for key, value in vars(field).items() if key not in _SERVER_ONLY} for field in row.fields
    ]
    return {**vars(row), "fields": fields}
