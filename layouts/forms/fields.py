"""What a form is made of. Each field knows how to write what the user typed into the draft."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from psa_explorer.solver.base.fields import number_in
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.family.keys import Key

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
    # A button that removes a row. The next row's button then takes its place and its id.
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
    columns: Sequence[str] = field(default_factory=tuple)
    count: Row | None = None


BLANK = Field("", "blank", "", "", lambda value: None)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def read_number(text: str) -> Any:
    """A number or a fraction such as 1/3. Anything else stays as typed, for the model to refuse by name."""
    value = number_in(text)
    if value is None or not math.isfinite(value):
        return text.strip()
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else value


def _means_unlimited(text: str) -> bool:
    return text.strip().lower() in ("inf", "infinite", "infinity", "∞")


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
        if _means_unlimited(text):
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


def remove_button(id: str, label: str, action: Callable[[], object], *, off: bool = False) -> Field:
    return replace(button(id, "×", label, action, off=off), removes=True)


def per_queue(draft: Draft, key: str, label: str, hint: str) -> Row:
    cells = [
        number(f"{key}.{j + 1}", f"{label}, queue {j + 1}", draft[key], j) for j in range(len(draft[key]))
    ]
    return Row(label, [key], cells, hint)


def optional_per_queue(
    draft: Draft, key: str, count: int, label: str, hint: str, default: Any, placeholder: str
) -> Row:
    """A list that may be absent. An empty field stands for `default`.

    With no `default` the list is all or nothing, as a polling model's capacities are. The first number then fills
    every field, and the key goes only when the last field is emptied.
    """
    empty = math.inf if default is None else default
    all_or_nothing = f"{label}: give a number in every column, or empty them all for no limit."

    def cell(j: int) -> Field:
        def edit(text: str) -> None:
            emptied = not text.strip() or (empty == math.inf and _means_unlimited(text))
            value = empty if emptied else read_number(text)
            values = draft.setdefault(key, [value if default is None else default] * count)
            values[j] = value
            if all(entry == empty for entry in values):
                del draft[key]

        shown = show_briefly(draft[key][j]) if key in draft and draft[key][j] != math.inf else ""
        made = Field(
            f"{key}.{j + 1}", "text", f"{label}, queue {j + 1}", shown, edit, placeholder=placeholder
        )
        return replace(made, if_empty=all_or_nothing) if default is None and key in draft else made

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
            if key.grows_with and all(is_number(rate) and rate > 0 for rate in [*before[name], draft[name]]):
                draft[name] = float(f"{draft[name] * sum(draft[key.grows_with]) / sum(before[name]):.15g}")

    return resized
