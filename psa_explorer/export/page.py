"""Explore as one HTML file, whose load slider needs no server and no network."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from html import escape

from bokeh.resources import Resources

from psa_explorer.layouts import theme
from psa_explorer.layouts.component import script, to_json
from psa_explorer.layouts.diagrams import diagram
from psa_explorer.layouts.explore import frames
from psa_explorer.layouts.explore.figures import figures
from psa_explorer.layouts.explore.view import STYLES
from psa_explorer.layouts.parts import style
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.layouts.words import printable
from psa_explorer.model_file import write_model
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solved import Solved


def standalone_page(
    solved: Solved,
    measure: str,
    load: float,
    summation: Summation,
    overlays: Iterable[Overlay] = (),
    progress: Callable[[float, str], None] = lambda fraction, text: None,
) -> str:
    model = solved.model
    loads = sorted({*frames.slider_loads(solved), load})
    data = {
        "figures": figures(),
        "colours": {"light": theme.LIGHT, "dark": theme.DARK},
        "about": {**frames.about(solved, measure), "stale": False},
        "curve": frames.curve(solved, measure, summation),
        "grid": frames.grid(solved, measure, summation, progress, loads),
        "others": frames.others_grid(solved, progress, loads),
        "overlays": frames.checks(overlays, measure),
        "start": loads.index(load),
    }
    light, dark = (";".join(f"{k}:{v}" for k, v in theme.css_variables(d).items()) for d in (False, True))
    sheets = "\n".join(style(name) for name in (*STYLES, "standalone.css"))
    bokeh = Resources(mode="inline", components=["bokeh"]).js_raw[0]
    title = escape(printable(model.name or model.title))
    # Inside a script element only "<" can end the data early, and JSON may spell it as an escape.
    payload = to_json(data).replace("<", "\\u003c")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title} · PSA Explorer</title>
<style>:root {{ {light} }} @media (prefers-color-scheme: dark) {{ :root {{ {dark} }} }}
{sheets}</style>
</head>
<body>
<aside>
<h1>{title}</h1>
<p class="caption">{escape(printable(model.description or ""))}</p>
{printable(diagram(model))}
<label for="load">Load <output for="load"></output></label>
<input id="load" type="range" min="0" max="{len(loads) - 1}" step="1">
<p class="caption">{escape(printable(frames.limit_sentence(solved)))}</p>
<h2>Model file</h2>
<pre>{escape(write_model(model))}</pre>
<p class="caption">Solved by the power-series algorithm, with PSA Explorer.</p>
</aside>
<main></main>
<script>{bokeh}</script>
<script type="application/json" id="data">{payload}</script>
<script type="module">{script("explore.js", "explore-alone.js")}</script>
</body>
</html>
"""
