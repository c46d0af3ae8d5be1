"""Colours and type. The plot colours are read on both themes and by colour-blind readers."""

from typing import Any

# After Okabe and Ito's palette, with the blue lightened and the yellow darkened to hold on both backgrounds.
BLUE = "#2b83d6"
ORANGE = "#e08a00"
GREEN = "#00a07a"
PINK = "#cc6fa8"
RED = "#dd5a1f"
SKY = "#56b4e9"
OLIVE = "#a39a1c"
GREY = "#848e9c"
PALETTE = (BLUE, ORANGE, GREEN, PINK, RED, SKY, OLIVE)

ACCELERATED = BLUE
PARTIAL = ORANGE
METHOD = {"chain": PINK, "exact": OLIVE, "simulation": GREEN}
STATUS = {"converged": GREEN, "approximate": ORANGE, "unreliable": RED}

FONT = "Roboto, system-ui, sans-serif"

#: Each is the CSS variable --psa-<name> everywhere on the page.
LIGHT = {
    "page": "#f2f4f8",
    "card": "#ffffff",
    "field": "#f6f8fb",
    "line": "#d9dee7",
    "text": "#18212f",
    "muted": "#566173",
    "accent": "#1565b8",
    "on-accent": "#ffffff",
    "bar": "#14263f",
    "good": "#04745a",
    "warn": "#8f5600",
    "bad": "#b8360f",
}
DARK = {
    "page": "#0e131b",
    "card": "#181f2a",
    "field": "#111722",
    "line": "#303a4a",
    "text": "#e9edf4",
    "muted": "#a0abbc",
    "accent": "#6db3f7",
    "on-accent": "#0e131b",
    "bar": "#131c2b",
    "good": "#4bd0a8",
    "warn": "#f2b24e",
    "bad": "#ff9470",
}


def css_variables(dark: bool) -> dict[str, str]:
    colours = {f"--psa-{name}": colour for name, colour in (DARK if dark else LIGHT).items()}
    return {**colours, "--psa-control": "28px", "color-scheme": "dark" if dark else "light"}


def material_theme(**dialog: Any) -> dict[str, Any]:
    """The same colours for Material widgets, which also restyle every Bokeh figure on the page.

    `dialog` holds default properties for a dialog.
    """
    return {
        name: {
            "palette": {
                "primary": {"main": colours["accent"], "contrastText": colours["on-accent"]},
                "success": {"main": colours["good"]},
                "warning": {"main": colours["warn"]},
                "error": {"main": colours["bad"]},
                "background": {"default": colours["page"], "paper": colours["card"]},
                "text": {"primary": colours["text"], "secondary": colours["muted"]},
                "divider": colours["line"],
            },
            "shape": {"borderRadius": 8},
            "typography": {"fontFamily": FONT, "fontSize": 13, "button": {"textTransform": "none"}},
            "mixins": {"toolbar": {"minHeight": 48}},
            "components": {
                "MuiDialog": {"defaultProps": dialog},
                "MuiTooltip": {"defaultProps": {"describeChild": True}},
                "MuiMenuItem": {"defaultProps": {"role": "option"}},
            },
        }
        for name, colours in (("light", LIGHT), ("dark", DARK))
    }
