"""Cards side by side and one above another, and the ways in which the tabs write a number."""

from __future__ import annotations

import math
from typing import Any

import panel as pn

from layouts import parts
from solver.estimate import Estimate, believed, rounded_up

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def tile(*objects: Any, grow: float = 1, height: int = 290) -> pn.Column:
    """A card that shares the room of its row in proportion to `grow`."""
    panes = [
        o if isinstance(o, pn.viewable.Viewable) else pn.pane.Bokeh(o, sizing_mode="stretch_both", margin=0)
        for o in objects
    ]
    styles = {"flex": f"{grow} 1 0", "min-width": "290px"}
    return parts.card(*panes, sizing_mode="stretch_both", min_height=height, styles=styles)


def row(*cards: Any, grow: float = 1) -> pn.Row:
    return pn.Row(
        *cards, sizing_mode="stretch_both", styles={"flex": f"{grow} 1 0", "min-height": "min-content"}
    )


def column(*cards: Any, grow: float = 1) -> pn.Column:
    return pn.Column(*cards, sizing_mode="stretch_both", styles={"flex": f"{grow} 1 0", "min-width": "0"})


def raised(power: int) -> str:
    return str(power).translate(_RAISED)


def small(value: float) -> str:
    """A size to one digit, such as an error."""
    if not math.isfinite(value):
        return "∞"
    return f"{rounded_up(abs(value)):.0e}".replace("e-0", "e-").replace("e+0", "e+") if value else "0"


def digits(estimate: Estimate, most: int = 10) -> str:
    """The believed digits, and no more than `most` of them."""
    if estimate.error is None:
        return "unreliable"
    return trimmed(estimate.value, estimate.error, most)


def with_error(estimate: Estimate, most: int) -> tuple[str, str]:
    """The digits, and an error that also covers the digits left off."""
    text = digits(estimate, most)
    if estimate.error is None:
        return text, ""
    return text, f"± {small(estimate.error + abs(float(text) - estimate.value))}"


def trimmed(value: float, error: float, most: int = 10) -> str:
    return believed(
        value, max(error, 0.499 * 10.0 ** (math.floor(math.log10(abs(value))) + 1 - most) if value else 0)
    )


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]
