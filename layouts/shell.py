"""The frame of the page: the bar on top, the sidebar, and the room for the tabs."""

from __future__ import annotations

import base64
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param
from panel.util import edit_readonly

from psa_explorer.layouts import theme
from psa_explorer.layouts.component import Component, json_text, script
from psa_explorer.layouts.parts import style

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


class Toolbar(Component):
    tabs = json_text()
    status = json_text()
    link = json_text()
    file_bytes = param.Integer(0)

    _esm = script("reload.js", "connection.js", "toolbar.js")

    def __init__(self, **params: Any) -> None:
        sheets = [style(name) for name in ("text.css", "controls.css", "toolbar.css")]
        super().__init__(stylesheets=sheets, sizing_mode="stretch_width", **params)

    def reply(self, **message: Any) -> None:
        self._send_msg(message)


class SidebarView(Component):
    examples = json_text()
    form = json_text()
    problem = json_text()
    ranges = json_text()
    shown = json_text()

    _esm = script("form.js", "sidebar.js")

    def __init__(self, **params: Any) -> None:
        sheets = [style(name) for name in ("text.css", "controls.css", "sidebar.css")]
        super().__init__(stylesheets=sheets, sizing_mode="stretch_width", **params)


def shell(toolbar: Toolbar, sidebar: SidebarView, main: pn.Column, dark: bool) -> pmui.Page:
    page = pmui.Page(
        header=[toolbar],
        sidebar=[sidebar],
        main=[main],
        sidebar_width=340,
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
        },
    )
    # Left linked to the process-wide busy flag, every page would be redrawn for every other page's update.
    with edit_readonly(page):
        page.busy = False
    return page
