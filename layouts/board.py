"""Cards side by side and one above another."""

from __future__ import annotations

from typing import Any

import panel as pn

from psa_explorer.layouts import parts

#: For a layout that shows one of its children. Panel would make it as tall as all of them together.
SHRINKING = {"min-width": "0", "min-height": "0"}


def _when_narrow(rules: str) -> list[str]:
    """On a tablet the cards of a row stand one above another."""
    return [f"@container (max-width: 720px) {{ :host {{ {rules} }} }}"]


def stacked(height: int = 0) -> list[str]:
    """The stylesheets of something that shares a row. Where it stands alone, it is at least this high."""
    return _when_narrow(
        f"flex: none !important; height: auto !important; min-height: {height}px !important; width: auto !important;"
    )


def tile(*objects: Any, grow: float = 1, height: int = 290, alone: bool = False) -> pn.Column:
    """A card that shares the room of its row in proportion to `grow`, or that is `alone` in it.

    It is at least `height` pixels high, and higher if what it holds needs more.
    """
    return parts.card(
        *objects,
        sizing_mode="stretch_both",
        min_height=height,
        styles={"flex": f"{grow} 0 {height}px", "min-height": "min-content"}
        if alone
        else {"flex": f"{grow} 1 0"},
        stylesheets=[] if alone else stacked(height + 70),
    )


def row(*cards: Any, grow: float = 1) -> pn.Row:
    """Rows share the height of the tab. If their cards need more, the tab scrolls."""
    sheets = _when_narrow(
        "flex: none !important; flex-direction: column !important; height: auto !important;"
    )
    styles = {"flex": f"{grow} 1 0", "min-height": "min-content", "min-width": "0"}
    return pn.Row(*cards, sizing_mode="stretch_both", styles=styles, stylesheets=sheets)


def column(*cards: Any) -> pn.Column:
    return pn.Column(
        *cards, sizing_mode="stretch_both", styles={"container-type": "inline-size", "min-width": "0"}
    )
