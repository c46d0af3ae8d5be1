"""A Python script that reproduces a result, with the public API alone."""

from __future__ import annotations

import math
from typing import Any

from solver.solved import Lens, Solved
from solver.tuning import Request


def _literal(value: Any) -> str:
    """Users' text appears only in such literals, never in a comment, where a line break would end it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!a}: {_literal(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    return 'float("inf")' if value == math.inf else ascii(value)


def reproducing_script(solved: Solved, request: Request, measure: str, load: float, lens: Lens) -> str:
    model = solved.model
    keys = {key: value for key, value in model.to_dict().items() if key not in ("format", "family")}
    keywords = "".join(f"    {key}={_literal(value)},\n" for key, value in keys.items())
    by_hand = (
        ""
        if lens == Lens()
        else "\nG, the epsilon order and the terms are automatic here; the app's were set by hand.\n"
    )
    return f'''"""Reproduces a result of PSA Explorer. The two agree within their errors.
{by_hand}"""

import psa_explorer as psa

model = psa.{type(model).__name__}(
{keywords})
measure, load = {measure!a}, {load!r}

solution = psa.solve(model, digits={request.digits}, loads=[load], measures=[measure])
print(measure, "at load", load, "=", solution.at(load)[measure])
# The app's best estimate: {ascii(str(solved.estimate(measure, load)).replace("±", "+-"))[1:-1]}
'''
