"""The singularities of the Tune tab, in the complex plane."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d, HoverTool

from psa_explorer.layouts import theme
from psa_explorer.layouts.parts import keep_height, legend, plot
from psa_explorer.solver.analysis.diagnostics import Plane, position


class PlanePlot:
    """The complex plane at equal scales, with the region in which the partial sums converge."""

    def __init__(self) -> None:
        self.figure = fig = plot("real part", "imaginary part", match_aspect=True, name="Singularities")
        keep_height(fig)
        self.points = {
            name: ColumnDataSource({"x": [], "y": [], "note": []})
            for name in ("pole", "zero", "pair", "here")
        }
        self.disc = ColumnDataSource({"x": [], "y": []})
        self._fill = ColumnDataSource({"x": [], "y": []})
        self._corners = ColumnDataSource({"x": [-1.0, 1.0], "y": [-1.0, 1.0]})
        # Only these two unseen corners set the window, so a far pole cannot shrink the picture.
        frame = fig.scatter("x", "y", source=self._corners, size=0, alpha=0)
        fig.x_range, fig.y_range = (DataRange1d(renderers=[frame], range_padding=0) for _ in range(2))
        area = fig.patch("x", "y", source=self._fill, fill_color=theme.BLUE, fill_alpha=0.16, line_color=None)
        fig.line("x", "y", source=self.disc, line_color=theme.BLUE, line_width=2)
        looks: dict[str, dict[str, Any]] = {
            "zero": {
                "marker": "circle",
                "size": 8,
                "line_color": theme.GREY,
                "fill_color": None,
                "line_width": 1.2,
            },
            "pair": {
                "marker": "circle_x",
                "size": 11,
                "line_color": theme.PINK,
                "fill_color": None,
                "line_width": 1.5,
            },
            "pole": {"marker": {"value": "x"}, "size": 13, "color": theme.RED, "line_width": 2.5},
            "here": {"marker": "diamond", "size": 20, "fill_color": theme.GREEN, "line_color": theme.GREEN},
        }
        drawn = {
            name: fig.scatter("x", "y", source=self.points[name], **look) for name, look in looks.items()
        }
        fig.add_tools(HoverTool(renderers=list(drawn.values()), tooltips="@note"))
        names = {"pole": "pole", "zero": "zero", "pair": "spurious", "here": "here"}
        self._legend = legend(
            fig, [("disc", [area]), *((text, [drawn[name]]) for name, text in names.items())]
        )
        self._legend.update(glyph_width=12, spacing=0, label_standoff=2)  # so that it fits a narrow card

    def show(self, plane: Plane, variable: str, reach: tuple[float, float]) -> None:
        """`reach` is the stretch of the real axis that must be in view."""
        self.figure.xaxis.axis_label = f"{variable}, real part"
        cancelled = plane.poles[plane.spurious]
        lone = [
            z
            for z in plane.zeros
            if np.min(abs(cancelled - z), initial=np.inf) > 0.02 * abs(z - plane.mapping.centre * plane.unit)
        ]
        groups = {
            "pole": plane.poles[~plane.spurious],
            "zero": np.array(lone),
            "pair": cancelled,
            "here": np.array([plane.here + 0j]),
        }
        words = {
            "pole": "pole at",
            "zero": "zero at",
            "pair": "a pole and a zero that cancel, at",
            "here": f"{variable} =",
        }
        span = reach[1] - reach[0]
        for name, points in groups.items():
            near = points[abs(points) < 1e3 * reach[1]].astype(complex)
            self.points[name].data = {
                "x": near.real,
                "y": near.imag,
                "note": [f"{words[name]} {position(p)}" for p in near],
            }
        keys: Any = self._legend.items
        for key, source in zip(keys[1:], ("pole", "zero", "pair"), strict=False):
            key.visible = bool(len(self.points[source].data["x"]))
        self._draw_region(plane, 300 * reach[1])
        # The window does not depend on G, so that the disc is seen to move among fixed poles.
        poles, middle = groups["pole"], sum(reach) / 2
        framed = poles[abs(poles - middle) < 1.25 * span]
        if plane.nearest is not None and not len(framed) and abs(plane.nearest) < 30 * span:
            framed = np.array([plane.nearest])
        height = max(np.max(abs(framed.imag), initial=0), 0.55 * span) + 0.1 * span
        left, right = (
            np.min(framed.real, initial=reach[0] - 0.25 * span),
            np.max(framed.real, initial=reach[1]),
        )
        self._corners.data = {"x": [left - 0.12 * span, right + 0.12 * span], "y": [-height, height]}

    def _draw_region(self, plane: Plane, far: float) -> None:
        ring = far * np.exp(1j * np.linspace(0, 2 * np.pi, 13))
        if math.isinf(plane.radius):
            edge, fill = np.empty(0, complex), ring if plane.degree else np.empty(0, complex)
        else:
            edge = plane.boundary()
            edge = edge * np.minimum(1, 0.9 * far / np.maximum(abs(edge), 1e-300))
            # Past infinity the disc turns inside out: its edge, which runs clockwise, cuts a hole.
            fill = np.r_[edge, edge[0], ring] if plane.radius * plane.mapping.b > 1 else edge
        self.disc.data = {"x": edge.real, "y": edge.imag}
        self._fill.data = {"x": fill.real, "y": fill.imag}


def plane_sentence(plane: Plane, variable: str, G: float | None) -> str:
    if plane.nearest is None:
        return "These terms show no pole: they are too few, or the function is a polynomial."
    where = (
        "inside it, so the partial sums converge"
        if plane.converges
        else "outside it, so the partial sums diverge"
    )
    start = "The disc" if G is None else f"At G = {G:g} the disc"
    value = f"{'Load' if variable == 'load' else variable[-1] + ' ='} {plane.here:.4g}"
    return f"{start} of convergence ends at {position(plane.nearest)}. {value} lies {where}."
