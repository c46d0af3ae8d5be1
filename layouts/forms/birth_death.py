"""The form for rates typed as expressions, with a slider for each parameter."""

from __future__ import annotations

import math

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import Draft, Field, Row, Section
from psa_explorer.layouts.forms.parameters import limit_row, parameter_rows
from psa_explorer.solver.models import BirthDeath

_GRAMMAR = (
    "In n1, n2, … and your parameters, with + - * /, comparisons, min, max, abs and 'a if test else b'."
)


def _expression(draft: Draft, key: str, j: int) -> Row:
    def edit(text: str) -> None:
        draft[key][j] = " ".join(text.split())

    label = f"{key.capitalize()} {j + 1}"
    entry = Field(
        f"{key}.{j + 1}", "expression", f"{key.capitalize()} rate, queue {j + 1}", str(draft[key][j]), edit
    )
    return Row(label, [key], [entry], _GRAMMAR, wide=True)


def sections(draft: Draft) -> list[Section]:
    count = len(draft["arrival"])

    def resized(step: int) -> None:
        draft.pop("stability_limit", None)  # it was stated for the other system
        if step > 0:
            draft["arrival"][-1] = draft["departure"][-1] = "1"

    load = f.number("load", "Load", draft, "load")
    settings = [Row("Load", ["load"], [load], "The factor on all the arrival rates.")]
    if math.inf in draft.get("capacities", [math.inf]) or "stability_limit" in draft:
        settings.append(limit_row(draft))
    lists = ("arrival", "departure", "capacities")
    room = f.declared_list(draft, "capacities", BirthDeath.declared_keys()["capacities"], count)
    return [
        Section([_expression(draft, key, j) for key in ("arrival", "departure") for j in range(count)]),
        Section(parameter_rows(draft, spell=str.lower)),
        f.queue_table(draft, count, lists, [room], resized=resized),
        Section(settings),
    ]


def tidy(draft: Draft) -> None:
    if not draft["parameters"]:
        del draft["parameters"]
