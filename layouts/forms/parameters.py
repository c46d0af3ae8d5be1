"""The rows that typed rates share: a slider for each parameter, the load, and the stability limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import Draft, Field, Row


def _slider_range(value: float, whole: bool) -> tuple[float, float, float]:
    """From 0 to the first of 1, 2, 5, 10, 20, … that holds the value. A tiny value gets a scale of its own."""
    size = 2 * abs(value) if 1e-12 < abs(value) < 0.02 else max(abs(value), 10 if whole else 1)
    decade = 10 ** math.floor(math.log10(size))
    top = float(next(decade * k for k in (1, 2, 5, 10) if decade * k >= size))
    return (-top if value < 0 else 0, top, 1 if whole else top / 100)


def _parameter(parameters: Draft, name: str, whole: bool) -> Row:
    typed = f.number(f"parameters.{name}", f"Parameter {name}, as a number", parameters, name)
    value = parameters[name] if f.is_number(parameters[name]) else 0
    slider = Field(f"parameters.{name}.slider", "slider", f"Parameter {name}", value, typed.edit)
    slider.range = _slider_range(value, whole and isinstance(value, int))
    remove = f.remove_button(f"remove.{name}", f"Remove parameter {name}", lambda: parameters.pop(name))
    return Row(
        name, ["parameters"], [slider, typed, remove], "Type a number to go past the slider's end.", wide=True
    )


def new_entry(key: str, noun: str, placeholder: str, hint: str, add: Callable[[str, str], Any]) -> Row:
    """A field that takes "name" or "name = value", and hands both to `add`."""

    def edit(text: str) -> None:
        name, _, value = text.partition("=")
        if name.strip():
            add(name.strip(), value.strip())

    entry = Field(f"new-{noun}", "code", f"New {noun}", "", edit, placeholder=placeholder)
    return Row(noun.capitalize(), [key], [entry], hint, wide=True)


def parameter_rows(
    draft: Draft, *, whole: Collection[str] = (), spell: Callable[[str], str] = str
) -> list[Row]:
    """The sliders of those named in `whole` move in steps of 1."""
    parameters = draft.setdefault("parameters", {})

    def add(name: str, value: str) -> None:
        parameters[spell(name)] = f.read_number(value) if value else 1

    hint = "A name for the expressions; it gets a slider."
    return [
        *(_parameter(parameters, name, name.lower() in whole) for name in parameters),
        new_entry("parameters", "parameter", "a name, or name = value", hint, add),
    ]


def limit_row(draft: Draft) -> Row:
    limit = f.number(
        "stability_limit",
        "Stability limit",
        draft,
        "stability_limit",
        optional=True,
        placeholder="estimate it",
    )
    hint = "The load at which the queues grow without bound. Left empty, it is found from the rates."
    return Row("Stability limit", ["stability_limit"], [limit], hint)
