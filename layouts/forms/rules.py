"""The form for a chain of one's own: variables, guarded moves, parameters and named measures."""

from __future__ import annotations

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import Draft, Field, Row, Section
from psa_explorer.layouts.forms.parameters import limit_row, new_entry, parameter_rows
from psa_explorer.solver.expressions.translation import words_in

_GRAMMAR = (
    "In your variables and parameters, with + - * /, comparisons, and, or, min, max and 'a if test else b'."
)
_SCALING = {"fixed": "fixed", "load": "× load"}


def _typed(
    id: str, label: str, table: Draft, key: str, *, kind: str = "expression", empty: str = ""
) -> Field:
    """With a text for `empty`, an emptied field removes its key."""

    def edit(text: str) -> None:
        table[key] = " ".join(text.split())
        if empty and not table[key]:
            del table[key]

    value = table.get(key)
    shown = f.show_number(int(value) if isinstance(value, bool) else value)
    return Field(id, kind, label, shown, edit, placeholder=empty)


def _state(state: Draft) -> Section:
    def variable(name: str) -> Row:
        start = f.number(f"state.{name}", f"Start of {name}", state, name)
        remove = f.remove_button(f"remove.state.{name}", f"Remove variable {name}", lambda: state.pop(name))
        return Row(name, ["state"], [start, remove], "The value that it starts from.", wide=True)

    def add(name: str, start: str) -> None:
        state[name] = f.read_number(start) if start else 0

    new = new_entry("state", "variable", "a name, or name = start", "A whole number, never negative.", add)
    return Section([*map(variable, state), new], title="Variables, and where they start")


def _move(moves: list[Draft], i: int, state: Draft) -> Section:
    move, id, title = moves[i], f"move.{i + 1}", f"Move {i + 1}"
    sets = move.setdefault("set", {})

    def row(label: str, hint: str, *fields: Field) -> Row:
        return Row(label, ["move"], list(fields), hint, wide=True)

    def scale(choice: str) -> None:
        move.pop("load", None)
        move.update({"load": True} if choice == "load" else {})

    name = _typed(f"{id}.name", f"{title}: name", move, "name", kind="code", empty="none")
    remove = f.remove_button(
        f"{id}.remove", f"Remove {title.lower()}", lambda: moves.pop(i), off=len(moves) < 2
    )
    when = _typed(f"{id}.when", f"{title}: when", move, "when", empty="always")
    rate = _typed(f"{id}.rate", f"{title}: rate", move, "rate")
    scaling = f.select(
        f"{id}.load", f"{title}: load", "load" if move.get("load") else "fixed", _SCALING, scale
    )
    scaling.hint = "Whether the load multiplies this rate, as it does for arrivals."
    rows = [
        row("Name", "The measure rate[name] is how often it happens.", name, remove),
        row("When", f"The move can happen while this holds. {_GRAMMAR}", when),
        row("Rate", _GRAMMAR, rate, scaling),
    ]
    for variable in sets:
        new = _typed(f"{id}.set.{variable}", f"{title}: new {variable}", sets, variable, empty="unchanged")
        rows.append(
            row(f"{variable} ←", "Its new value, from the old state. Empty it to leave it alone.", new)
        )
    if others := {variable: variable for variable in state if variable not in sets}:
        options = {"": "Also change…" if sets else "Change a variable…", **others}
        more = f.select(
            f"{id}.also", f"{title}: change", "", options, lambda v: sets.update({v: v} if v else {})
        )
        rows.append(row("", "Give another variable a new value in this move.", more))
    return Section(rows, title=title)


def _measures(measures: Draft) -> Section:
    hint = "Arithmetic on measures, such as E[n] / rate[done]."

    def named(name: str) -> Row:
        formula = _typed(f"measures.{name}", f"Measure {name}", measures, name)
        remove = f.remove_button(
            f"remove.measures.{name}", f"Remove measure {name}", lambda: measures.pop(name)
        )
        return Row(name, ["measures"], [formula, remove], hint, wide=True)

    new = new_entry("measures", "measure", "name = E[n] / rate[done]", hint, measures.__setitem__)
    return Section([*map(named, measures), new], title="Named measures")


def sections(draft: Draft) -> list[Section]:
    state, moves = draft.setdefault("state", {}), draft.setdefault("move", [])
    # A parameter in a guard or in a new value is most likely a threshold or a size.
    texts = [text for move in moves for text in (move.get("when", ""), *move.get("set", {}).values())]
    whole = {word.lower() for text in texts for word in words_in(str(text))}
    add = f.button("move.add", "Add a move", "Add a move", lambda: moves.append({"rate": "1"}))
    load = f.number("load", "Load", draft, "load", optional=True, placeholder="1")
    return [
        Section(parameter_rows(draft, whole=whole)),
        _state(state),
        *(_move(moves, i, state) for i in range(len(moves))),
        Section([Row("", ["move"], [add], wide=True)]),
        _measures(draft.setdefault("measures", {})),
        Section([Row("Load", ["load"], [load], "The factor on the rates marked × load."), limit_row(draft)]),
    ]


def tidy(draft: Draft) -> None:
    for table, key in [
        (draft, "parameters"),
        (draft, "measures"),
        *((move, "set") for move in draft["move"]),
    ]:
        if not table.get(key):
            table.pop(key, None)
