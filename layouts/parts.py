"""The pieces that every view is made of: cards and text."""

from __future__ import annotations

import functools
from html import escape
from typing import Any

import panel as pn

from psa_explorer import assets


@functools.cache
def style(name: str) -> str:
    """The text of a file in assets/styles."""
    return (assets.ROOT / "styles" / name).read_text(encoding="utf-8")


def html(markup: str = "", **options: Any) -> pn.pane.HTML:
    """A pane for our own markup, with the classes of text.css. Users' text must pass through `escape`."""
    defaults = {"sizing_mode": "stretch_width", "margin": 0, "disable_math": True}
    return pn.pane.HTML(markup, stylesheets=[style("text.css")], **{**defaults, **options})


def heading(title: str, caption: str = "") -> str:
    """Markup for a card's title and the sentence that says what it shows. Both stay text."""
    return f'<h2>{escape(title)}</h2><p class="caption">{escape(caption)}</p>'


def card(*objects: Any, **options: Any) -> pn.Column:
    """A surface with a border. Give sizing_mode="stretch_both" to share the height of the tab."""
    surface = {
        "background": "var(--psa-card)",
        "border": "1px solid var(--psa-line)",
        "border-radius": "10px",
        "padding": "10px 14px",
        "min-width": "0",
        "max-height": "none",  # Panel caps it at the height of the tab, and a long text would run out of it
    }
    styles = {**surface, **options.pop("styles", {})}
    return pn.Column(*objects, styles=styles, **{"sizing_mode": "stretch_width", "margin": 5, **options})
