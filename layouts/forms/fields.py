"""What a form is made of. Each field knows how to write what the user typed into the draft."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from psa_explorer.solver.base.fields import number_in

Draft = dict[str, Any]
Edit = Callable[[Any], None]


@dataclass
class Field:
    id: str
    kind: str  # text, code, expression, matrix, select, check, slider, button or blank
    label: str
    value: Any
    edit: Edit
    hint: str = ""
    placeholder: str = ""
    options: Sequence[tuple[str, str]] = ()
    range: tuple[float, float, float] | None = None
    off: bool = False
    # Whether this is a button that removes a row. The next row's button then takes over its place and its id.
    removes: bool = False
    # Why this field may not stay empty, where the model's own error would not say.
    if_empty: str = ""


@dataclass
class Row:
    label: str
    keys: Sequence[str]  # the model-file keys whose errors belong under this row
    fields: list[Field]
    hint: str = ""
    wide: bool = False
    more: bool = False  # folded away until the user asks for more options

    def __post_init__(self) -> None:
        for entry in self.fields:
            entry.hint = entry.hint or self.hint


@dataclass
class Section:
    rows: list[Row]
    title: str = ""
    columns: Sequence[str] = ()
    count: Row | None = None


BLANK = Field("", "blank", "", "", lambda value: None)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def read_number(text: str) -> Any:
    """A number or a fraction such as 1/3. Anything else stays as typed, so that the model's error can quote it."""
    value = number_in(text)
    if value is None or not math.isfinite(value):
        return text.strip()
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else value


def means_unlimited(text: str) -> bool:
    return text.strip().lower() in ("inf", "infinite", "infinity", "∞")


def show_number(value: Any) -> str:
    if is_number(value):
        return f"{value:.10g}"
    return "" if value is None else str(value)


def show_briefly(value: Any) -> str:
    """The number as text. It is a fraction, such as 1/3, if its decimals would not fit in a field."""
    text = show_number(value)
    if is_number(value) and len(text) > 8 and math.isfinite(value):
        fraction = Fraction(value).limit_denominator(99)
        if math.isclose(fraction, value, rel_tol=1e-14) and len(str(fraction)) < len(text):
            return str(fraction)
    return text


def read_vector(text: str) -> list[Any]:
    """Entries are separated by spaces. A comma inside an entry is kept, since it may be a decimal comma."""
    words = (word.strip(",") for word in text.replace("[", " ").replace("]", " ").split())
    return [read_number(word) for word in words if word]


def show_vector(values: Any) -> str:
    return "  ".join(map(show_number, values)) if isinstance(values, list | tuple) else show_number(values)


def number(id: str, label: str, table: Any, key: Any, placeholder: str = "") -> Field:
    """The number `table[key]`, of a list or a dict.

    A `placeholder` makes the key optional: emptying the field removes the key, and typing ∞ means no limit.
    """

    def edit(text: str) -> None:
        if placeholder and not text.strip():
            table.pop(key, None)
        else:
            table[key] = math.inf if placeholder and means_unlimited(text) else read_number(text)

    value = table.get(key) if isinstance(table, dict) else table[key]
    return Field(id, "text", label, show_briefly(value), edit, placeholder=placeholder)


def expression(id: str, label: str, table: Any, key: Any, placeholder: str = "") -> Field:
    """The text `table[key]`. A `placeholder` makes the key optional, as for a number."""

    def edit(text: str) -> None:
        table[key] = " ".join(text.split())
        if placeholder and not table[key]:
            del table[key]

    value = table.get(key) if isinstance(table, dict) else table[key]
    shown = show_number(int(value) if isinstance(value, bool) else value)
    return Field(id, "expression", label, shown, edit, placeholder=placeholder)


def vector(id: str, label: str, table: Draft, key: str) -> Field:
    return Field(
        id, "code", label, show_vector(table.get(key)), lambda t: table.update({key: read_vector(t)})
    )


def matrix(id: str, label: str, table: Draft, key: str) -> Field:
    def edit(text: str) -> None:
        lines = text.replace(";", "\n").replace("]", "\n").splitlines()
        table[key] = [row for row in map(read_vector, lines) if row]

    return Field(id, "matrix", label, "\n".join(map(show_vector, table.get(key) or [])), edit)


def check(id: str, label: str, table: Draft, key: str, default: bool) -> Field:
    return Field(id, "check", label, bool(table.get(key, default)), lambda on: table.update({key: bool(on)}))


def select(id: str, label: str, value: str, options: Mapping[str, str], edit: Edit) -> Field:
    def choose(choice: str) -> None:
        if choice in options:
            edit(choice)

    return Field(id, "select", label, value, choose, options=list(options.items()))


def button(id: str, text: str, label: str, action: Callable[[], object], *, off: bool = False) -> Field:
    def press(_: Any) -> None:
        if not off:
            action()

    return Field(id, "button", label, text, press, hint=label, off=off)


def remove_button(id: str, label: str, action: Callable[[], object], *, off: bool = False) -> Field:
    return replace(button(id, "×", label, action, off=off), removes=True)
