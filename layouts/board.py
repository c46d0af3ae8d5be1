"""Cards side by side and one above another, and the ways in which the tabs write a number."""

from __future__ import annotations

import math
from typing import Any

import panel as pn
from panel.viewable import Viewable

from psa_explorer.layouts import parts
from psa_explorer.solver.results.estimate import Estimate, believed, rounded_up

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _when_narrow(rules: str) -> list[str]:
    """On a tablet the cards of a row stand one above another."""
    return [f"@container (max-width: 720px) {{ :host {{ {rules} }} }}"]


def stacked(height: int) -> list[str]:
    """The stylesheets of something that shares a row, and has this height when it stands alone."""
    return _when_narrow(f"flex: none !important; height: {height}px !important; width: auto !important;")


def tile(*objects: Any, grow: float = 1, height: int = 290, alone: bool = False) -> pn.Column:
    """A card that shares the room of its row in proportion to `grow`, or that is `alone` in it."""
    panes = [
        o if isinstance(o, Viewable) else pn.pane.Bokeh(o, sizing_mode="stretch_both", margin=0)
        for o in objects
    ]
    sheets = [] if alone else stacked(height + 70)
    return parts.card(
        *panes,
        sizing_mode="stretch_both",
        min_height=height,
        styles={"flex": f"{grow} 1 0"},
        stylesheets=sheets,
    )


def row(*cards: Any, grow: float = 1) -> pn.Row:
    sheets = _when_narrow(
        "flex: none !important; flex-direction: column !important; height: auto !important;"
    )
    styles = {"flex": f"{grow} 1 0", "min-height": "min-content"}
    return pn.Row(*cards, sizing_mode="stretch_both", styles=styles, stylesheets=sheets)


def column(*cards: Any) -> pn.Column:
    return pn.Column(*cards, sizing_mode="stretch_both", styles={"container-type": "inline-size"})


def raised(power: int) -> str:
    return str(power).translate(_RAISED)


def small(value: float) -> str:
    """A size, such as an error, rounded up to one digit."""
    if not math.isfinite(value):
        return "∞"
    size = rounded_up(max(abs(value), 1e-300)) if value else 0.0
    digit, power = f"{size:.0e}".split("e")
    return f"{size:g}" if not size or 1e-4 <= size < 1e5 else f"{digit}×10{raised(int(power))}"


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
