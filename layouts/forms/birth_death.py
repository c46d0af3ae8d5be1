"""The form for rates typed as expressions, with a slider for each parameter."""

from __future__ import annotations

import math

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import Draft, Field, Row, Section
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


def _slider_range(value: float) -> tuple[float, float, float]:
    """From 0 to the first of 1, 2, 5, 10, 20, … that holds the value."""
    size = max(abs(value), 1)
    decade = 10 ** math.floor(math.log10(size))
    top = float(next(decade * k for k in (1, 2, 5, 10) if decade * k >= size))
    return (-top if value < 0 else 0, top, top / 100)


def _parameter(parameters: Draft, name: str) -> Row:
    typed = f.number(f"parameters.{name}", f"Parameter {name}, as a number", parameters, name)
    value = parameters[name] if f.is_number(parameters[name]) else 0
    slider = Field(f"parameters.{name}.slider", "slider", f"Parameter {name}", value, typed.edit)
    slider.range = _slider_range(value)
    remove = f.button(f"remove.{name}", "×", f"Remove parameter {name}", lambda: parameters.pop(name))
    return Row(
        name, ["parameters"], [slider, typed, remove], "Type a number to go past the slider's end.", wide=True
    )


def sections(draft: Draft) -> list[Section]:
    count = len(draft["arrival"])
    parameters = draft.setdefault("parameters", {})

    def add(text: str) -> None:
        name, _, value = text.partition("=")
        if name.strip():
            parameters[name.strip().lower()] = f.read_number(value) if value.strip() else 1

    def resized(step: int) -> None:
        draft.pop("stability_limit", None)  # it was stated for the other system
        if step > 0:
            draft["arrival"][-1] = draft["departure"][-1] = "1"

    new = Field("new-parameter", "code", "New parameter", "", add, placeholder="a name, or name = value")
    load = f.number("load", "Load", draft, "load")
    limit = f.number("stability_limit", "Stability limit", draft, "stability_limit", optional=True)
    limit.placeholder = "estimate it"
    settings = [Row("Load", ["load"], [load], "The factor on all the arrival rates.")]
    if math.inf in draft.get("capacities", [math.inf]) or "stability_limit" in draft:
        hint = "The load at which the queues grow without bound. Left empty, it is found from the rates."
        settings.append(Row("Stability limit", ["stability_limit"], [limit], hint))
    lists = ("arrival", "departure", "capacities")
    room = f.declared_list(draft, "capacities", BirthDeath.declared_keys()["capacities"], count)
    return [
        Section([_expression(draft, key, j) for key in ("arrival", "departure") for j in range(count)]),
        Section(
            [
                *(_parameter(parameters, name) for name in parameters),
                Row(
                    "Parameter",
                    ["parameters"],
                    [new],
                    "A name for the expressions; it gets a slider.",
                    wide=True,
                ),
            ]
        ),
        f.queue_table(draft, count, lists, [room], resized=resized),
        Section(settings),
    ]


def tidy(draft: Draft) -> None:
    if not draft["parameters"]:
        del draft["parameters"]
