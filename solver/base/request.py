"""What a user asks of a solve, from a model file's [solver] table or from arguments."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits

MOST_DIGITS = 14
_KEYS = ("digits", "terms", "G", "max_seconds", "points", "iteration", "method")


def checked_load(value: Any, key: str = "load") -> float:
    load = fields.positive(key, value)
    if not 1e-9 <= load <= 1e9:
        raise fields.bad(key, f"{load:g} is out of range. Use a load from 1e-9 to 1e9.")
    return load


def _checked(key: str, value: Any) -> Any:
    if key == "digits":
        return fields.whole(key, value, 1, MOST_DIGITS)
    if key == "terms":
        most, terms = limits().terms, fields.with_numbers(value)
        if isinstance(terms, int | float) and terms > most:
            raise fields.bad(
                key, f"{terms:,} is over the limit of {most}. Use fewer, or raise PSA_EXPLORER_MAX_TERMS."
            )
        return fields.whole(key, value, 1, most)
    if key == "G":
        if not 0 <= (G := fields.real(key, value)) <= 1e6:
            raise fields.bad(
                key, f"{G:g} is out of range. Use a number from 0 to 1e6, or leave it to the solver."
            )
        return G
    if key == "max_seconds":
        return fields.positive(key, value)
    if key == "iteration":
        return fields.choice(key, value, ("auto", "jacobi"))
    if key == "method":
        return fields.choice(key, value, ("auto", "series"))
    if key == "measures":
        return (value,) if isinstance(value, str) else tuple(value)
    name = "load" if key == "loads" else key
    several = isinstance(value, Iterable) and not isinstance(value, str)
    loads = tuple(checked_load(load, name) for load in (value if several else [value]))
    if key == "points" and len(loads) > 40:
        raise fields.bad(key, f"{len(loads)} expansion points are too many. Use at most 40.")
    return loads


def read_options(table: Any) -> dict[str, Any]:
    """A model file's [solver] table."""
    options = fields.keyed("solver", table, _KEYS)
    try:
        return {key: fields.plain(_checked(key, value)) for key, value in options.items()}
    except ModelError as error:
        raise ModelError(f"solver, {error}", "solver") from None


@dataclass(frozen=True)
class Request:
    """None leaves the choice to the solver."""

    digits: int = 6
    terms: int | None = None
    G: float | None = None
    max_seconds: float = 30.0
    # Where, and of what, the digits are wanted: by default the model's own load and its usual measures.
    loads: tuple[float, ...] | None = None
    measures: tuple[str, ...] | None = None
    # For finite models: the loads of the Taylor expansions, and how their equations are solved.
    points: tuple[float, ...] | None = None
    iteration: str = "auto"
    # "series" lets no other method stand in.
    method: str = "auto"
    # Also cover the range of the load slider.
    whole_curve: bool = False

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if value is not None and key != "whole_curve":
                object.__setattr__(self, key, _checked(key, value))

    @staticmethod
    def of(*layers: Mapping[str, Any], **given: Any) -> "Request":
        """A request from layers of settings, such as a [solver] table and then arguments.

        A later layer overrides an earlier one, except where it has None.
        """
        return Request(**{k: v for layer in (*layers, given) for k, v in layer.items() if v is not None})

    @property
    def series_only(self) -> bool:
        """Whoever fixes the terms or G wants to see that series, and no other method."""
        return self.method == "series" or self.terms is not None or self.G is not None
