"""The pieces that every view is made of: figures, cards and text."""

from __future__ import annotations

import functools
from html import escape
from typing import Any

import panel as pn
from bokeh.models import BasicTicker, CustomJS
from bokeh.models.annotations.legends import Legend, LegendItem
from bokeh.plotting import figure

from psa_explorer import assets


@functools.cache
def style(name: str) -> str:
    """The text of a file in assets/styles."""
    return (assets.ROOT / "styles" / name).read_text(encoding="utf-8")


# Only the browser knows how many lines a legend takes. The figure grows by them, so that they cannot squeeze the plot.
_KEEP_HEIGHT = """
if (figure.properties.inner_height.is_unset || figure.properties.outer_height.is_unset) return
if (figure.outer_height > 0) figure.setv({min_height: figure.outer_height - figure.inner_height + least}, {sync: false})
"""
_LEAST_HEIGHT = 184  # pixels between the axes


def keep_height(fig: figure) -> figure:
    """Makes a figure ask its card for room enough, however much its legend and its axes take."""
    fig.min_height = _LEAST_HEIGHT + 60
    fig.js_on_change(
        "inner_height", CustomJS(args={"figure": fig, "least": _LEAST_HEIGHT}, code=_KEEP_HEIGHT)
    )
    return fig


def plot(x_label: str = "", y_label: str = "", **options: Any) -> figure:
    """A Bokeh figure that fills its card. The page colours its axes to suit the theme."""
    defaults = {"sizing_mode": "stretch_both", "tools": "", "toolbar_location": None}
    fig = figure(x_axis_label=x_label, y_axis_label=y_label, **{**defaults, **options})
    fig.outline_line_color = None
    return fig


def whole_ticks(fig: figure) -> None:
    """For an x axis that counts: it has no tick between whole numbers."""
    fig.xaxis.ticker = BasicTicker(min_interval=1, num_minor_ticks=0)


# The container is the tab, or the part of it that stands beside a lesson.
_WRAPS = ".bk-grid { display: flex; flex-wrap: wrap; max-width: calc(100cqw - 120px); }"


def legend(fig: figure, items: list[tuple[str, list[Any]]]) -> Legend:
    """A legend above the plot, never on it. Labels stay text."""
    entries = [LegendItem(label={"value": label}, renderers=renderers) for label, renderers in items]
    look: dict[str, Any] = {"orientation": "horizontal", "location": "top_left", "padding": 0, "margin": 2}
    box = Legend(items=entries, stylesheets=[_WRAPS], **look)
    fig.add_layout(box, "above")
    return box


def html(markup: str = "", **options: Any) -> pn.pane.HTML:
    """A pane for our own markup, with the classes of text.css. Users' text must pass through `escape`."""
    defaults = {"sizing_mode": "stretch_width", "margin": 0, "disable_math": True}
    return pn.pane.HTML(markup, stylesheets=[style("text.css")], **{**defaults, **options})


def heading(title: str, caption: str = "") -> str:
    """Markup for a card's title and the sentence that says what it shows. Both stay text."""
    return f'<h2>{escape(title)}</h2><p class="caption">{escape(caption)}</p>'


def badge(status: str, text: str | None = None) -> str:
    """Markup for converged, approximate or unreliable."""
    return f'<span class="badge {escape(status)}">{escape(text or status)}</span>'


def card(*objects: Any, title: str = "", caption: str = "", **options: Any) -> pn.Column:
    """A surface with a heading. Give sizing_mode="stretch_both" to share the height of the tab."""
    head = [html(heading(title, caption))] if title else []
    surface = {
        "background": "var(--psa-card)",
        "border": "1px solid var(--psa-line)",
        "border-radius": "10px",
        "padding": "10px 14px",
        "min-width": "0",
        "max-height": "none",  # Panel caps it at the height of the tab, and a long text would run out of it
    }
    styles = {**surface, **options.pop("styles", {})}
    return pn.Column(
        *head, *objects, styles=styles, **{"sizing_mode": "stretch_width", "margin": 5, **options}
    )
