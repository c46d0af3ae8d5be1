"""The frame of the page: the bar on top, the sidebar, and the room for the tabs."""

from __future__ import annotations

import base64
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from psa_explorer.layouts import theme
from psa_explorer.layouts.component import script

_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">'
    '<rect width="32" height="32" rx="7" fill="#14263f"/>'
    '<path d="M5 25C17 25 24 22 26 6" fill="none" stroke="#6db3f7" stroke-width="4" '
    'stroke-linecap="round"/></svg>'
)

_TEMPLATE = (
    '{% extends "base.html" %}{% block postamble %}{{ super() }}<script>{% raw %}{'
    + script("reload.js", "first-load.js")
    + "}{% endraw %}</script>{% endblock %}"
)


# On a phone the tabs take a second row, and the closed sidebar leaves its load slider at the foot of the screen.
_PHONE = {
    "--psa-control": "34px",
    "height": "100dvh",
    "& .MuiToolbar-root": {"height": 86, "px": 1.5, "pb": "38px"},
    "& nav": {"width": 0},
    "& .MuiDrawer-root": {"position": "fixed", "zIndex": 1200, "pointerEvents": "none"},
    "& .MuiDrawer-paper": {"width": "100vw", "transform": "none !important", "pointerEvents": "auto"},
    "& .main": {"marginLeft": 0, "width": "100%", "pb": "68px"},
}


class _AlwaysFalse(param.Boolean):
    def __set__(self, page: Any, value: Any) -> None:
        """Ignore the assignment."""


class QuietPage(pmui.Page):
    """A page that is never busy.

    A plain `Page` follows a busy flag that the whole process shares, so each page's update would redraw all others.
    """

    busy = _AlwaysFalse(default=False)


def shell(bar: Any, sidebar: Any, main: pn.Column, dark: bool) -> pmui.Page:
    return QuietPage(
        header=[bar],
        sidebar=[sidebar],
        main=[main],
        sidebar_width=340,
        sidebar_variant="persistent",  # the temporary one is drawn out of reach of our styles
        sidebar_resizable=False,
        busy_indicator=None,
        dark_theme=dark,
        meta_title="PSA Explorer",
        favicon="data:image/svg+xml;base64," + base64.b64encode(_ICON.encode()).decode(),
        template=_TEMPLATE,
        theme_config=theme.material_theme(),
        sx={
            "&.mui-light": theme.css_variables(dark=False),
            "&.mui-dark": theme.css_variables(dark=True),
            "& .header": {"background": "var(--psa-bar)", "color": "#fff", "boxShadow": "none"},
            "& .MuiToolbar-root": {"minHeight": 48, "height": 48, "px": 2, "m": 0},
            "& .header .MuiLinearProgress-root": {"display": "none"},
            "& .header .MuiIconButton-edgeStart": {"mr": 1},
            "& .main": {"backgroundColor": "var(--psa-page)"},
            "& .header .MuiToolbar-root > .MuiBox-root": {"minWidth": 0},
            "@media (max-width: 700px)": {"&&": _PHONE},
        },
    )
