"""What a form is made of. Each field knows how to write what the user typed into the draft."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.models.keys import Key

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
    columns: Sequence[str] = field(default_factory=tuple)
    count: Row | None = None


BLANK = Field("", "blank", "", "", lambda value: None)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def read_number(text: str) -> Any:
    """A number or a fraction such as 1/3. Anything else stays as typed, for the model to refuse by name."""
    text = text.strip()
    top, slash, bottom = text.replace("−", "-").partition("/")
    with contextlib.suppress(ValueError, ZeroDivisionError):
        value = float(top) / float(bottom) if slash else float(top)
        if math.isfinite(value) and "_" not in text:
            return int(value) if value.is_integer() and abs(value) < 1e15 else value
    return text


def show_number(value: Any) -> str:
    if is_number(value):
        return f"{value:.10g}"
    return "" if value is None else str(value)


def show_briefly(value: Any) -> str:
    """As a fraction such as 1/3, where the decimals would run out of a field."""
    text = show_number(value)
    if is_number(value) and len(text) > 8 and math.isfinite(value):
        fraction = Fraction(value).limit_denominator(99)
        if math.isclose(fraction, value, rel_tol=1e-14) and len(str(fraction)) < len(text):
            return str(fraction)
    return text


def read_vector(text: str) -> list[Any]:
    """Entries are parted by spaces. A comma inside an entry is kept, since it may be a decimal comma."""
    words = (word.strip(",") for word in text.replace("[", " ").replace("]", " ").split())
    return [read_number(word) for word in words if word]


def show_vector(values: Any) -> str:
    return "  ".join(map(show_number, values)) if isinstance(values, list | tuple) else show_number(values)


def number(
    id: str, label: str, table: Any, key: Any, *, optional: bool = False, placeholder: str = ""
) -> Field:
    """The number `table[key]`, of a list or a dict. An optional key is removed when its field is emptied."""

    def edit(text: str) -> None:
        if optional and not text.strip():
            table.pop(key, None)
        else:
            table[key] = read_number(text)

    value = table.get(key) if isinstance(table, dict) else table[key]
    return Field(id, "text", label, show_briefly(value), edit, placeholder=placeholder)


def count_or_inf(id: str, label: str, table: Draft, key: str, placeholder: str) -> Field:
    """An optional number of servers or of places, which may be infinite."""
    plain = number(id, label, table, key, optional=True, placeholder=placeholder)

    def edit(text: str) -> None:
        plain.edit(text)
        if text.strip().lower() in ("inf", "infinite", "infinity", "∞"):
            table[key] = math.inf

    return replace(plain, edit=edit)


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


def select(id: str, label: str, value: str, options: dict[str, str], edit: Edit) -> Field:
    def choose(choice: str) -> None:
        if choice in options:
            edit(choice)

    return Field(id, "select", label, value, choose, options=list(options.items()))


def button(id: str, text: str, label: str, action: Callable[[], object], *, off: bool = False) -> Field:
    def press(_: Any) -> None:
        if not off:
            action()

    return Field(id, "button", label, text, press, hint=label, off=off)


def per_queue(draft: Draft, key: str, label: str, hint: str) -> Row:
    cells = [
        number(f"{key}.{j + 1}", f"{label}, queue {j + 1}", draft[key], j) for j in range(len(draft[key]))
    ]
    return Row(label, [key], cells, hint)


def optional_per_queue(
    draft: Draft, key: str, count: int, label: str, hint: str, default: Any, placeholder: str
) -> Row:
    """A list that may be absent. With no `default` it is all or nothing, as capacities are."""

    def cell(j: int) -> Field:
        def edit(text: str) -> None:
            value = read_number(text)
            if value in ("", "∞", "inf"):
                value = default
            values = draft.setdefault(key, [value if default is None else default] * count)
            values[j] = value
            if value is None or all(entry == default for entry in values):
                del draft[key]

        shown = show_number(draft[key][j]) if key in draft and draft[key][j] != math.inf else ""
        return Field(
            f"{key}.{j + 1}", "text", f"{label}, queue {j + 1}", shown, edit, placeholder=placeholder
        )

    return Row(label, [key], [cell(j) for j in range(count)], hint, more=key not in draft)


def names_row(draft: Draft, count: int) -> Row:
    names = [*draft.get("names", []), *[""] * count][:count]

    def cell(j: int) -> Field:
        def edit(text: str) -> None:
            names[j] = text.strip()
            draft["names"] = names
            if not any(names):
                del draft["names"]

        return Field(f"names.{j + 1}", "text", f"Name {j + 1}", names[j], edit, placeholder="none")

    hint = "Shown in the diagram, and in what each measure means."
    return Row("Name", ["names"], [cell(j) for j in range(count)], hint, more="names" not in draft)


def declared_list(draft: Draft, name: str, key: Key, count: int) -> Row:
    if not key.placeholder:
        return per_queue(draft, name, key.label, key.hint)
    row = optional_per_queue(draft, name, count, key.label, key.hint, key.blank, key.placeholder)
    row.more = row.more and key.folded
    return row


def queue_table(
    draft: Draft,
    count: int,
    lists: Iterable[str],
    rows: list[Row],
    *,
    noun: str = "Queues",
    resized: Callable[[int], None] | None = None,
) -> Section:
    """A column per queue, with buttons that copy or drop the last entry of each of `lists`.

    `resized` is told the step, +1 or -1, afterwards.
    """

    def resize(step: int) -> None:
        if "names" in draft and "names" not in lists:
            draft["names"] = [*draft["names"], ""][: count + step]
        for key in lists:
            if isinstance(values := draft.get(key), list) and values:
                draft[key] = [*values, copy.deepcopy(values[-1])] if step > 0 else values[:-1]
        if resized:
            resized(step)

    one = "class" if noun == "Classes" else noun.lower()[:-1]
    buttons = [
        button("fewer", "−", f"Remove the last {one}", lambda: resize(-1), off=count <= 1),
        button("more", "+", f"Add a {one}", lambda: resize(1), off=count >= limits().queues),
    ]
    return Section(rows, columns=[str(j + 1) for j in range(count)], count=Row(noun, [], buttons))


def keeping_stable(draft: Draft, declared: Mapping[str, Key]) -> Callable[[int], None]:
    """What follows a change in the number of queues, as the keys declare it."""
    before = {name: list(draft[key.grows_with]) for name, key in declared.items() if key.grows_with}

    def resized(step: int) -> None:
        for name, key in declared.items():
            if key.split and step > 0 and is_number(draft[name][-1]):
                draft[name][-2:] = [draft[name][-1] / 2] * 2
            if key.grows_with and all(is_number(rate) and rate > 0 for rate in [*before[name], draft[name]]):
                draft[name] = float(f"{draft[name] * sum(draft[key.grows_with]) / sum(before[name]):.12g}")

    return resized
