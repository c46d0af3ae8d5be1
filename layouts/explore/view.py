"""The Explore view. A script puts frames into its Bokeh figures, so the load slider needs no server."""

from __future__ import annotations

import functools
from typing import Any

import param

from psa_explorer.layouts.component import Component, json_text, script, to_json
from psa_explorer.layouts.explore.figures import figures
from psa_explorer.layouts.parts import style

STYLES = ("text.css", "controls.css", "explore.css")


@functools.cache
def _figures() -> str:
    return to_json(figures())


class ExploreView(Component):
    figures = json_text()
    colours = json_text()
    compact = param.Boolean(False)
    now = json_text()
    curve = json_text()
    overlays = json_text()
    grid = json_text()
    others = json_text()

    _esm = script("explore.js", "explore-live.js")

    def __init__(self, **params: Any) -> None:
        super().__init__(
            stylesheets=[style(name) for name in STYLES],
            sizing_mode="stretch_both",
            figures=_figures(),
            **params,
        )
