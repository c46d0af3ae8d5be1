"""The pictures of the Tune tab: digits, singularities, coefficient sizes, approximants and the epsilon table."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d, HoverTool

from psa_explorer.layouts import theme
from psa_explorer.layouts.chart import Chart, Trace, padded
from psa_explorer.layouts.parts import legend, plot
from psa_explorer.layouts.sheet import Node, button, el, table
from psa_explorer.solver.analysis.diagnostics import Diagnosis, Plane, believed_digits, position
from psa_explorer.solver.results.estimate import Estimate, statuses
from psa_explorer.solver.results.evidence import Evidence
from psa_explorer.solver.results.table import Table

G_STEPS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8)
_ORDERS = (0, 2, 4, 6, 8, 12, 16, 24, 32, 48, 80, 160)
_KIND_LOOKS = ((theme.BLUE, "circle"), (theme.ORANGE, "square"), (theme.GREEN, "triangle"))


def including(steps: tuple[float, ...] | list[float], value: float) -> list[Any]:
    """The steps with `value` among them: in place of a close neighbour, or else added."""
    kept = [step for step in steps if abs(step - value) > 0.06 * value]
    return sorted({*kept, value})


def orders_up_to(terms: int, chosen: int | None) -> list[int]:
    """Up to the highest that the terms allow, which is the solver's own."""
    top = min(terms // 2 * 2, _ORDERS[-1])
    steps = [order for order in _ORDERS if order < 0.85 * top] + [top]
    for spare in (6, 24, 12):
        if len(steps) > 10:
            steps.remove(spare)
    return sorted({*steps, chosen}) if chosen is not None and chosen <= terms else steps


def term_steps(stored: int, chosen: int) -> list[int]:
    return including(sorted({int(m) for m in np.linspace(0, stored, 11)[1:].round() if m > 0}), chosen)


class PlanePlot:
    """The complex plane at equal scales, with the region in which the partial sums converge."""

    def __init__(self) -> None:
        self.figure = fig = plot("real part", "imaginary part", match_aspect=True, name="Singularities")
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
        self._legend.items[3].update(visible=bool(len(cancelled)))  # type: ignore[union-attr]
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


def draw_coefficients(chart: Chart, diagnosis: Diagnosis) -> str:
    """Returns a sentence on the radius."""
    coefficients, fit = diagnosis.series.coefficients, diagnosis.radius_fit
    r, size = np.arange(len(coefficients)), np.clip(abs(coefficients), 0, 1e200)
    dot = 7 if len(r) < 70 else 4
    notes = [f"term {k}: {c:.6g}" for k, c in enumerate(coefficients)]
    traces = [
        Trace(
            "positive",
            r,
            np.where(coefficients > 0, size, np.nan),
            theme.BLUE,
            "marker",
            size=dot,
            notes=notes,
        ),
        Trace(
            "negative",
            r,
            np.where(coefficients < 0, size, np.nan),
            theme.ORANGE,
            "marker",
            marker="square",
            size=dot,
            notes=notes,
        ),
    ]
    visible = size[size > 1e-40 * np.maximum.accumulate(size)]
    y = padded(visible, log=True, pad=0.1)
    of = f"These are of {diagnosis.measure.series_of}. " if diagnosis.measure.series_of else ""
    sentence = "Too few stand above rounding to give a radius."
    if fit:
        ends = np.array([fit.first, r[-1]], float)
        line = np.exp(np.clip(math.log(fit.scale) - ends * math.log(fit.radius), -500, 500))
        traces.append(Trace("fitted growth", ends, line, theme.GREY, "dashed", size=6))
        trend = "grow" if fit.radius < 0.995 else "shrink" if fit.radius > 1.005 else "level off"
        fate = "the terms die out" if abs(diagnosis.theta) < fit.radius else "the terms grow"
        sentence = (
            f"They {trend}, which puts the radius in θ near {fit.radius:.2f}. Here |θ| = "
            f"{abs(diagnosis.theta):.2f}, so {fate}."
        )
    chart.show(traces, x=(-0.02 * len(r) - 0.3, 1.02 * len(r)), y=y, blank="Every coefficient is zero.")
    return of + sentence


def draw_approximants(chart: Chart, found: Evidence) -> str:
    """Each as its distance from the value, in a band as wide as the error. Returns a sentence on the rule."""
    claimed = statuses(np.array([found.value]), np.array([found.error]), 1) != ["unreliable"]
    with np.errstate(all="ignore"):
        away = {kind: entries - found.value for kind, entries in found.kinds.items()}
    # A spurious pole can throw an entry any distance, and must not flatten the rest.
    sizes = [abs(entry) for entries in away.values() for entry in entries if math.isfinite(entry)]
    usual = float(np.quantile(sizes, 0.6)) if sizes else 0.0
    reach = 1.3 * (min(max(usual, found.error), 8 * found.error) if claimed else usual) or 1.0
    unit = 10.0 ** math.floor(math.log10(reach))
    ends = (found.terms.min() - 0.4, found.terms.max() + 0.4) if away else (0.0, 1.0)
    traces = [Trace("", ends, [0, 0], theme.GREY, errors=[found.error / unit] * 2, size=3)] if claimed else []
    for (kind, entries), (colour, marker) in zip(found.kinds.items(), _KIND_LOOKS, strict=False):
        notes = [f"{kind}, {m} terms: {entry:.12g}" for m, entry in zip(found.terms, entries, strict=True)]
        y = away[kind] / unit
        traces.append(Trace("", found.terms, y, colour, size=3, alpha=0.5))
        size = 7 if len(y) < 30 else 4
        traces.append(Trace(kind, found.terms, y, colour, "marker", marker=marker, size=size, notes=notes))
    chart.label(y="from the value" + ("" if unit == 1 else f", × {unit:g}"))
    chart.show(traces, x=ends, y=(-reach / unit, reach / unit), blank="There are too few terms.")
    return _rule_sentence(found, claimed)


def _rule_sentence(found: Evidence, claimed: bool) -> str:
    if not claimed:
        return "The series makes no claim at this load."
    band = f"The band is the series' error, ± {found.error:.2g}"
    if not found.fitted:
        return f"{band}, by the cautious rule: it watches the diagonal, and rounding."
    wider = f" It is widened, as a mean queue length scatters {found.related:,.0f} times as far."
    return f"{band}, from the scatter of three kinds." + (wider if found.related >= 3 else "")


def _seven(value: float) -> str:
    if not 1e-3 <= abs(value) < 1e6:
        return f"{value:.3e}" if value else "0"
    return f"{value:.{6 - math.floor(math.log10(abs(value) + 1e-9)) if abs(value) >= 1 - 1e-9 else 7}f}"


def _marked(value: float, best: Estimate) -> Any:
    """The value, in bold as far as it shares the believed digits of the best estimate."""
    if not math.isfinite(value):
        return "–"
    text, right = _seven(value), ""
    if believed_digits(best) and abs(value - best.value) < 0.5 * abs(best.value):
        pairs = zip(text.partition("e")[0], _seven(best.value), strict=False)
        shared = "".join(one for one, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
        lead = len(shared) - len(shared.lstrip("-0."))
        end = lead + believed_digits(best)
        right = shared[: end + ("." in shared[lead:end])] if shared[lead:] else ""
    return el("span", right and el("span.right-digits", right), el("span.wrong-digits", text[len(right) :]))


def epsilon_table(found: Table, best: Estimate, order: int, choose: Callable[[int, int], Any]) -> Node:
    """Rows from the last term backwards; a click on an entry chooses its terms and its order."""
    last = len(found.partial_sums) - 1
    orders = sorted({k for k in (0, 2, 4, 8, 16, order) if k in found.columns})
    step = next(k for k in (1, 2, 4, 10, 20, 50, 100, 10**6) if last <= 14 * k)
    terms = [last, *range((last - 1) // step * step, 0, -step)]

    def entry(m: int, k: int) -> Node:
        if m < k:
            return el("td")
        cell = button(
            _marked(float(found.columns[k][m - k]), best), lambda: choose(m, k), "cell", key=f"entry {m} {k}"
        )
        return el("td.number.chosen" if (m, k) == (last, order) else "td.number", cell)

    rows = [[m, *(entry(m, k) for k in orders)] for m in terms]
    return table(["Terms", *(el("span", "ε", el("sub", k)) for k in orders)], rows, kind="dense.tight")
