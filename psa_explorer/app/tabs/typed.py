"""Numbers that the user has typed into a tab."""

from __future__ import annotations

import math

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError


def number(
    label: str, text: str, low: float = -math.inf, high: float = math.inf, *, whole: bool = False
) -> float:
    """A number or a fraction that the user typed. The ModelError names the field and the cure."""
    value = fields.number_in(text)
    if value is None and not text.strip():
        raise ModelError(f"{label}: it is empty. Give a number.")
    if value is None:
        raise ModelError(f"{label}: {fields.not_a_number(text[:20], whole)}")
    if not (math.isfinite(value) and low <= value <= high) or (whole and value % 1):
        span = f" of {low:g} or more" if low > -math.inf else ""
        if high < math.inf:
            span = f" from {low:g} to {high:g}"
        raise ModelError(
            f"{label}: {text[:20]} will not do. Give a {'whole' if whole else 'finite'} number{span}."
        )
    return float(value)


def numbers(label: str, text: str, low: float = 0.0, high: float = math.inf) -> list[float]:
    """A list such as "1, 2.5 4". A comma between two digits could be a decimal comma, and is refused."""
    parts = [part.strip(",") for part in text.replace(";", " ").split()]
    return [number(label, part, low, high) for part in parts if part]
