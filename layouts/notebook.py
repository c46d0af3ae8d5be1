"""Results as HTML and SVG for Jupyter. They need no script, so they also show in a saved notebook."""

from __future__ import annotations

import base64
import math
from collections import Counter
from html import escape

import numpy as np

from psa_explorer.layouts import theme
from psa_explorer.layouts.diagrams import diagram
from psa_explorer.layouts.plots.description import Axis, Layer, Line, Markers, Plot, band
from psa_explorer.layouts.words import error_text
from psa_explorer.solver.results.digits import believed
from psa_explorer.solver.results.estimate import METHODS, Curve, Estimate
from psa_explorer.solver.solved import Solved

_MOST_ROWS = 12


def _cells(value: float, error: float | None, status: str) -> str:
    dot = f'<span style="color:{theme.STATUS[status]}">●</span>'
    return f"<td><b>{believed(value, error)}</b></td><td>{error_text(value, error)}</td>" + _left(
        f"{dot} {status}"
    )


def _left(markup: str, tag: str = "td") -> str:
    return f'<{tag} style="text-align:left">{markup}</{tag}>'


def _block(markup: str) -> str:
    # The classes keep MathJax off any dollar signs in a model's name.
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def solution_html(solved: Solved, load: float, estimates: dict[str, Estimate] | None = None) -> str:
    """The model's diagram and a table of estimates: by default the usual measures, from `solved`."""
    model = solved.model
    estimates = estimates or {name: solved.estimate(name, load) for name in model.default_measures()}
    rows = "".join(
        f"<tr>{_left(escape(name))}{_cells(e.value, e.error, e.status)}{_left(e.method)}"
        f"{_left(escape(model.measure(name).meaning))}</tr>"
        for name, e in estimates.items()
    )
    notes = "".join(
        f"<p>{escape(note)}</p>" for note in dict.fromkeys(e.note for e in estimates.values()) if note
    )
    head = (
        f"{_left('measure', 'th')}<th>value</th><th>error</th>{_left('status', 'th')}"
        f"{_left('method', 'th')}{_left('meaning', 'th')}"
    )
    return _block(
        f"<p><b>{escape(model.name or model.title)}</b> at load {load:.6g}: "
        f"{solved.terms} terms, {solved.states:,} states</p>{diagram(model)}"
        f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>{notes}"
    )


def curve_plot(curve: Curve) -> Plot:
    order = np.argsort(curve.loads)
    loads, errors = curve.loads[order], curve.errors[order]
    values = np.where(np.isfinite(errors), curve.values[order], np.nan)
    layers: list[Layer] = [band(loads, values - errors, values + errors, theme.BLUE), Line(loads, values)]
    if len(loads) <= 25:
        layers.append(Markers(loads, values, size=5))
    return Plot("Load curve", Axis("load"), Axis(curve.measure), layers)


def curve_html(curve: Curve) -> str:
    """The curve with its error band; a short one has its table too."""
    from psa_explorer.layouts.plots.image import image  # slow to import

    svg = base64.b64encode(image(curve_plot(curve), "svg")).decode()
    markup = f'<img alt="{escape(curve.measure)} against load" src="data:image/svg+xml;base64,{svg}">'
    if len(curve.loads) <= _MOST_ROWS:
        rows = "".join(
            f"<tr><td>{load:.6g}</td>{_cells(value, error if math.isfinite(error) else None, status)}</tr>"
            for load, value, error, status in zip(
                curve.loads, curve.values, curve.errors, curve.statuses, strict=True
            )
        )
        head = f"<th>load</th><th>{escape(curve.measure)}</th><th>error</th>{_left('status', 'th')}"
        markup += f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
    elif doubtful := curve.statuses.count("unreliable"):
        markup += f"<p>{doubtful} of the {len(curve.loads)} estimates are unreliable, and are left out.</p>"
    for method, count in Counter(curve.methods).items():
        if method != "series":
            markup += f"<p>At {count} of the loads the series falls short, and {METHODS[method]} answers.</p>"
    return _block(markup)
