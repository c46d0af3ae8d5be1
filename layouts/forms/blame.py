"""Which field of a form an error belongs to.

An error names a key of the model file, which may have many fields. And the field at fault may belong to another key:
one server too few is refused as an arrival rate that is too high.
"""

from __future__ import annotations

import re

from psa_explorer.layouts.forms import Form
from psa_explorer.layouts.forms.fields import Field


def _named_fields(form: Form, key: str | None, text: str) -> list[Field]:
    """The key's fields that best fit the place with which an error starts, such as "service, entry 2, erlang"."""
    without_names = re.sub(r"\(.*?\)", "", text)  # a move's name stands in brackets, and may hold anything
    place = set(re.findall(r"\w+", without_names.partition(":")[0]))
    rows = [row for section in form.sections for row in section.rows if key in row.keys]
    fields = [field for row in rows for field in row.fields if field.id and field.kind != "button"]
    fits = [len(place & set(field.id.split("."))) for field in fields]
    return [field for field, fit in zip(fields, fits, strict=True) if fit == max(fits)]


class Blame:
    """Follows the edits since the model was last good, so that an error stays with the field that caused it."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._edited: list[str] = []
        # The last error's key and text, and the field that it was given to.
        self._last: tuple[str | None, str, str | None] | None = None

    def edited(self, id: str) -> None:
        self._edited = [id, *(other for other in self._edited if other != id)]

    def field_for(self, form: Form, key: str | None, text: str) -> Field | None:
        """None if the error belongs to its key as a whole."""
        fields = {field.id: field for field in form.fields()}
        named = [field.id for field in _named_fields(form, key, text)]
        last_key, last_text, last_field = self._last or (None, None, None)
        if text == last_text:
            suspects = [last_field]
        else:
            suspects = [id for id in self._edited if id in named]
            suspects += [last_field] if key == last_key else []
            # Once the model is bad, a new error may come from a mistake that an earlier one had hidden.
            suspects += [] if self._last else self._edited[:1]
            suspects += [id for id in named if len(named) == 1 or repr(fields[id].value) in text]
        culprit = next((id for id in suspects if id in fields), None)
        self._last = (key, text, culprit)
        return fields[culprit] if culprit else None
