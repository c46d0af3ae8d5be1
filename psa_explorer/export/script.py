"""A Python script that reproduces a result, with the public API alone."""

from __future__ import annotations

import math
from typing import Any

from psa_explorer.layouts.words import error_text
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.results.digits import believed
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved


def _literal(value: Any) -> str:
    """Users' text appears only in such literals, never in a comment, where a line break would end it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_literal(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    return 'float("inf")' if value == math.inf else repr(value)


def reproducing_script(solved: Solved, request: Request, measure: str, load: float, lens: Lens) -> str:
    model = solved.model
    keys = {key: value for key, value in model.to_dict().items() if key not in ("format", "family")}
    keywords = "".join(f"    {key}={_literal(value)},\n" for key, value in keys.items())
    given = {"digits": request.digits, "terms": lens.terms, "G": lens.G if solved.series.free_G else None}
    options = "".join(f"{key}={value!r}, " for key, value in given.items() if value is not None)
    note = ""
    if lens.order is not None or not lens.pole:
        note = (
            "# The library chooses the epsilon order and the extrapolation, which the app had been given.\n"
        )
    estimate = solved.estimate(measure, load, lens)
    shown = f"{believed(estimate.value, estimate.error)} {error_text(estimate.value, estimate.error)}"
    return f'''"""Reproduces a result of PSA Explorer. The two agree within their errors."""

import psa_explorer as psa

model = psa.{type(model).__name__}(
{keywords})
measure, load = {measure!r}, {load!r}

{note}solution = psa.solve(model, {options}loads=[load], measures=[measure])
print(measure, "at load", load, "=", solution.at(load)[measure])  # the app showed {shown.strip()}
'''
