"""The singularities of a series in the complex plane, for the Tune tab."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from psa_explorer.layouts import theme
from psa_explorer.layouts.plots.description import Area, Axis, Layer, Limits, Line, Markers, Plot
from psa_explorer.solver.analysis.diagnostics import Plane, position


def plane_plot(plane: Plane, variable: str, in_view: Limits) -> Plot:
    """`in_view` is the stretch of the real axis that the plot must show."""

    def markers(points: Any, label: str, note: str, **style: Any) -> Markers:
        near = np.array([z for z in points if abs(z) < 1e3 * in_view[1]], complex)
        return Markers(
            near.real, near.imag, label=label, notes=[f"{note} {position(z)}" for z in near], **style
        )

    poles, cancelled = plane.poles[~plane.spurious], plane.poles[plane.spurious]
    centre = plane.mapping.centre * plane.unit
    lone_zeros = [
        z for z in plane.zeros if np.min(abs(cancelled - z), initial=np.inf) > 0.02 * abs(z - centre)
    ]
    pair = "a pole and a zero that cancel, at"
    layers = [
        *_disc(plane, 300 * in_view[1]),
        markers(lone_zeros, "zero", "zero at", colour=theme.GREY, filled=False),
        markers(cancelled, "spurious", pair, colour=theme.PINK, shape="circle_x", size=11, filled=False),
        markers(poles, "pole", "pole at", colour=theme.RED, shape="x", size=13),
        markers([plane.here], "here", f"{variable} =", colour=theme.GREEN, shape="diamond", size=18),
    ]
    x, y = _window(poles, plane.nearest, in_view)
    axes = Axis(f"{variable}, real part", x), Axis("imaginary part", y)
    return Plot("Singularities", *axes, layers, equal_scales=True)


def _window(poles: np.ndarray, nearest: complex | None, in_view: Limits) -> tuple[Limits, Limits]:
    """The window does not depend on G, so that the disc is seen to move among fixed poles."""
    span = in_view[1] - in_view[0]
    framed = poles[abs(poles - sum(in_view) / 2) < 1.25 * span]
    if nearest is not None and not len(framed) and abs(nearest) < 30 * span:
        framed = np.array([nearest])
    height = max(np.max(abs(framed.imag), initial=0), 0.55 * span) + 0.1 * span
    left = np.min(framed.real, initial=in_view[0] - 0.25 * span)
    right = np.max(framed.real, initial=in_view[1])
    return (left - 0.12 * span, right + 0.12 * span), (-height, height)


def _disc(plane: Plane, far: float) -> list[Layer]:
    """The region in which the partial sums converge. A ring of radius `far` stands for infinity."""
    ring = far * np.exp(1j * np.linspace(0, 2 * np.pi, 13))
    if math.isinf(plane.radius):
        return [Area(ring.real, ring.imag, label="disc")] if plane.degree else []
    edge = plane.boundary()
    edge = edge * np.minimum(1, 0.9 * far / np.maximum(abs(edge), 1e-300))
    # Once the disc holds infinity, it is the outside of its edge. The edge runs clockwise, so it cuts a hole.
    inside = np.r_[edge, edge[0], ring] if plane.radius * plane.mapping.b > 1 else edge
    return [Area(inside.real, inside.imag, label="disc"), Line(edge.real, edge.imag, width=2)]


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
