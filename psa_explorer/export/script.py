"""A Python script that reproduces a result, with the public API alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from psa_explorer.layouts.words import error_text
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.digits import believed
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solved import Solved


def _literal(value: Any) -> str:
    """Users' text appears only in such literals, never in a comment, where a line break would end it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_literal(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    return 'float("inf")' if value == math.inf else repr(value)


def _built(model: Model) -> str:
    keys = {key: value for key, value in model.to_dict().items() if key not in ("format", "family")}
    keywords = "".join(f"    {key}={_literal(value)},\n" for key, value in keys.items())
    return f"import psa_explorer as psa\n\nmodel = psa.{type(model).__name__}(\n{keywords})"


@dataclass(frozen=True)
class Call:
    """A call of one of the library's functions. The app runs it, and exports the same call as a script."""

    function: Callable[..., Any]
    model: Model
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    printed: str = "result"  # what the script prints

    def run(self, progress: Progress) -> Any:
        return self.function(self.model, *self.arguments, **self.options, progress=progress)

    def script(self) -> str:
        options = [f"{key}={_literal(value)}" for key, value in self.options.items() if value is not None]
        given = ", ".join(["model", *map(_literal, self.arguments), *options])
        return (
            f'"""Repeats a search or a sweep of PSA Explorer."""\n\n{_built(self.model)}\n\n'
            f"result = psa.{self.function.__name__}({given})\nprint({self.printed})\n"
        )


def reproducing_script(
    solved: Solved, request: Request, measure: str, load: float, summation: Summation
) -> str:
    given = {
        "digits": request.digits,
        "terms": summation.terms,
        "G": summation.G if solved.series.free_G else None,
    }
    options = "".join(f"{key}={value!r}, " for key, value in given.items() if value is not None)
    note = ""
    if summation.order is not None or not summation.pole:
        note = (
            "# The library chooses the epsilon order and the extrapolation, which the app had been given.\n"
        )
    estimate = solved.estimate(measure, load, summation)
    shown = f"{believed(estimate.value, estimate.error)} {error_text(estimate.value, estimate.error)}"
    return f'''"""Reproduces a result of PSA Explorer. The two agree within their errors."""

{_built(solved.model)}
measure, load = {measure!r}, {load!r}

{note}solution = psa.solve(model, {options}loads=[load], measures=[measure])
print(measure, "at load", load, "=", solution.at(load)[measure])  # the app showed {shown.strip()}
'''
