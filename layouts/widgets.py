"""Material widgets for parameters, at this app's size. Each takes its label and limits from its parameter.

Further options go to the widget. `looks` are classes of assets/styles/widgets.css.
"""

from __future__ import annotations

from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from psa_explorer.layouts.parts import style


def literal(text: str) -> str:
    """A Material label reads :material/name: as an icon; an invisible space keeps it text."""
    return text.replace(":material/", ":\u200bmaterial/")


def styled(*looks: str, **options: Any) -> dict[str, Any]:
    """The options that give a widget the app's look."""
    usual = {"margin": 0, "width": None, "align": "center", "stylesheets": [style("widgets.css")]}
    return {**usual, "css_classes": list(looks), **options}


def _made(kind: Any, parameter: Any, looks: tuple[str, ...], **options: Any) -> Any:
    widget = kind.from_param(parameter, **styled(*looks, **{"description": "", **options}))
    # Panel waits 50 ms before it acts on a change, which doubles the time to the new plot. It has no public option.
    widget._debounce = 1
    return widget


def button(event: Any, *looks: str, **options: Any) -> Any:
    """Outlined, unless it is "primary" or a "link"."""
    variant = "contained" if "primary" in looks else "text" if "link" in looks else "outlined"
    return _made(pmui.Button, event, looks, variant=variant, disable_elevation=True, **options)


def toggle(boolean: Any, *looks: str, **options: Any) -> Any:
    return _made(pmui.Toggle, boolean, looks, **options)


def checkbox(boolean: Any, *looks: str, **options: Any) -> Any:
    return _made(pmui.Checkbox, boolean, looks, size="small", **options)


def _chooser(kind: Any, selector: Any, looks: tuple[str, ...], **options: Any) -> Any:
    """The browser knows the chosen entry by its label, so it must be told again whenever the labels change.

    Panel tells it only when the value changes. "E[N1]" can stay chosen while its label names another queue.
    """
    widget = _made(kind, selector, looks, **options)

    def relabel(event: Any) -> None:
        if widget.value in widget.values:
            widget.param.trigger("value")

    widget.param.watch(relabel, "options")
    return widget


def menu(selector: Any, *looks: str, width: int | None = 180, **options: Any) -> Any:
    return _chooser(pmui.Select, selector, looks, size="small", width=width, **options)


def segments(selector: Any, *looks: str, **options: Any) -> Any:
    return _chooser(pmui.RadioButtonGroup, selector, ("unlabelled", *looks), variant="outlined", **options)


def entry(string: Any, *looks: str, width: int | None = 90, max_length: int = 400, **options: Any) -> Any:
    return _made(pmui.TextInput, string, looks, size="small", width=width, max_length=max_length, **options)


def text_area(string: Any, *looks: str, **options: Any) -> Any:
    return _made(pmui.TextAreaInput, string, looks, **options)


def slider(number: Any, *looks: str, **options: Any) -> Any:
    """Its tooltip is the parameter's doc."""
    kind = pmui.IntSlider if isinstance(number, param.Integer) else pmui.FloatSlider
    usual = {"description": number.doc, "show_value": False, "tooltips": False, "track": False}
    return _made(kind, number, looks, **{**usual, "sizing_mode": "stretch_width", **options})


def line(*objects: Any, **options: Any) -> pn.Row:
    """Controls side by side, which wrap where the room ends."""
    styles = {
        "flex-wrap": "wrap",
        "gap": "8px 10px",
        "flex": "none",
        "min-width": "0",
        **options.pop("styles", {}),
    }
    return pn.Row(*objects, styles=styles, **{"sizing_mode": "stretch_width", "margin": (3, 0), **options})
