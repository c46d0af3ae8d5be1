"""The pictures of the Tune tab: the advice, digits, coefficient sizes, approximants and the epsilon table."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import param

from psa_explorer.layouts import parts, theme, widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import PlotView
from psa_explorer.layouts.plots.description import Axis, Layer, Line, Markers, Plot, Shape, band, padded
from psa_explorer.layouts.plots.heat import Cell, categories, cell_at, heat_map, outlines
from psa_explorer.layouts.sheet import Node, Sheet, badge, button, el, head, table
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import small
from psa_explorer.solver.analysis.advice import Advice
from psa_explorer.solver.analysis.diagnostics import Diagnosis, right_and_wrong
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evidence import Evidence
from psa_explorer.solver.results.table import Table

G_STEPS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8)
_ORDERS = (0, 2, 4, 6, 8, 12, 16, 24, 32, 48, 80, 160)
_KIND_LOOKS: tuple[tuple[str, Shape], ...] = (
    (theme.BLUE, "circle"),
    (theme.ORANGE, "square"),
    (theme.GREEN, "triangle"),
)


def including(steps: tuple[float, ...] | list[float], value: float) -> list[Any]:
    """The steps with `value` added. A step that lies close to it is dropped."""
    kept = [step for step in steps if abs(step - value) > 0.06 * value]
    return sorted({*kept, value})


def orders_up_to(highest: int, chosen: int | None) -> list[int]:
    top = min(max(highest, 0) // 2 * 2, _ORDERS[-1])
    steps = [order for order in _ORDERS if order < 0.85 * top] + [top]
    for spare in (6, 24, 12):
        if len(steps) > 10:
            steps.remove(spare)
    return sorted({*steps, chosen}) if chosen is not None and chosen <= highest else steps


def term_steps(stored: int, chosen: int) -> list[int]:
    return including(sorted({int(m) for m in np.linspace(0, stored, 11)[1:].round() if m > 0}), chosen)


def coefficients_plot(diagnosis: Diagnosis) -> tuple[Plot, str]:
    """The plot, and a sentence on the radius of convergence."""
    coefficients, fit = diagnosis.series.coefficients, diagnosis.radius_fit
    r, size = np.arange(len(coefficients)), np.clip(abs(coefficients), 0, 1e200)
    dots: dict[str, Any] = {
        "size": 7 if len(r) < 70 else 4,
        "notes": [f"term {k}: {c:.6g}" for k, c in enumerate(coefficients)],
    }
    layers: list[Layer] = [
        Markers(r, np.where(coefficients > 0, size, np.nan), theme.BLUE, "positive", **dots),
        Markers(r, np.where(coefficients < 0, size, np.nan), theme.ORANGE, "negative", "square", **dots),
    ]
    sentence = "Too few coefficients are larger than their rounding errors to give a radius."
    if fit:
        ends = np.array([fit.first, r[-1]], float)
        line = np.exp(np.clip(math.log(fit.scale) - ends * math.log(fit.radius), -500, 500))
        layers.append(Line(ends, line, theme.GREY, "fitted growth", width=2, dash="dashed"))
        trend = "grow" if fit.radius < 0.995 else "shrink" if fit.radius > 1.005 else "level off"
        fate = "the terms die out" if abs(diagnosis.theta) < fit.radius else "the terms grow"
        sentence = (
            f"The coefficients {trend}, which puts the radius of convergence in θ near {fit.radius:.2f}. "
            f"Here |θ| = {abs(diagnosis.theta):.2f}, so {fate}."
        )
    if diagnosis.measure.series_of:
        sentence = f"This is the series of {diagnosis.measure.series_of}. {sentence}"
    visible = size[size > 1e-40 * np.maximum.accumulate(size)]
    x = Axis("term", (-0.02 * len(r) - 0.3, 1.02 * len(r)), whole=True)
    y = Axis("size of coefficient", padded(visible, log=True, pad=0.1), log=True)
    return Plot("Coefficients", x, y, layers, blank="Every coefficient is zero."), sentence


def approximants_plot(found: Evidence) -> Plot:
    """Each approximant's distance from the value, in a band as wide as the error."""
    with np.errstate(all="ignore"):
        away = {kind: entries - found.value for kind, entries in found.kinds.items()}
    # A spurious pole can throw one approximant far off, and that must not flatten the rest.
    sizes = [abs(entry) for entries in away.values() for entry in entries if math.isfinite(entry)]
    usual = float(np.quantile(sizes, 0.6)) if sizes else 0.0
    reach = 1.3 * (min(max(usual, found.error), 8 * found.error) if found.claimed else usual) or 1.0
    unit = 10.0 ** math.floor(math.log10(reach))
    ends = (found.terms.min() - 0.4, found.terms.max() + 0.4) if away else (0.0, 1.0)
    layers: list[Layer] = []
    if found.claimed:
        error = found.error / unit
        layers += [band(ends, -error, error, theme.GREY), Line(ends, [0, 0], theme.GREY, width=1)]
    for (kind, entries), (colour, shape) in zip(found.kinds.items(), _KIND_LOOKS, strict=False):
        notes = [f"{kind}, {m} terms: {entry:.12g}" for m, entry in zip(found.terms, entries, strict=True)]
        y = np.where(np.isfinite(away[kind]), away[kind] / unit, np.nan)
        layers.append(Line(found.terms, y, colour, width=1, alpha=0.5))
        layers.append(Markers(found.terms, y, colour, kind, shape, size=7 if len(y) < 30 else 4, notes=notes))
    label = "from the value" + ("" if unit == 1 else f" / {small(unit)}")
    axes = Axis("terms", ends, whole=True), Axis(label, (-reach / unit, reach / unit))
    return Plot("Approximants", *axes, layers, blank="There are too few terms.")


def digits_plot(
    found: np.ndarray, across: str, steps: list[Any], orders: list[int], most: int, chosen: Cell | None
) -> Plot:
    """`found[i, k]` is the number of right digits with `steps[i]` and `orders[k]`."""

    def text(i: int, k: int) -> str:
        return "" if np.isnan(found[i, k]) else f"{found[i, k]:.0f}"

    def note(i: int, k: int) -> str:
        count = f"{text(i, k)} digits" if text(i, k) else "unknown"
        return f"{across} = {steps[i]:g}, order {orders[k]}: {count}"

    x, y = categories(across, steps), categories("epsilon order", orders)
    plot = heat_map("Right digits", x, y, found, Axis(limits=(0, max(most, 6))), note, text)
    return replace(plot, layers=[*plot.layers, *outlines([chosen] if chosen else [])])


def error_sentence(found: Evidence) -> str:
    if not found.claimed:
        return "The series gives no reliable value at this load."
    start = f"The band is the series' error, ± {small(found.error)}"
    if not found.fitted:
        return f"{start}, from the changes along the diagonal and from rounding."
    wider = f" The band is widened, because those of a mean queue length scatter {found.related:,.0f} times as far."
    return f"{start}, from the scatter of three kinds of approximant." + (wider if found.related >= 3 else "")


def _marked(value: float, best: Estimate) -> Any:
    if not math.isfinite(value):
        return "–"
    right, wrong = right_and_wrong(value, best)
    return el("span", right and el("span.right-digits", right), el("span.wrong-digits", wrong))


def epsilon_table(found: Table, best: Estimate, order: int, choose: Callable[[int, int], Any]) -> Node:
    """The rows run from the last term backwards. A click on an entry chooses its number of terms and its order."""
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


class AdviceView(View):
    cure = param.Event(doc="Tries what the advice suggests.")

    def __init__(self) -> None:
        super().__init__()
        self._words = Sheet(styles={"flex": "1 1 260px"}, align="center")
        self._button = widgets.button(self.param.cure, "primary", visible=False)
        self.layout = parts.card(widgets.line(self._words, self._button, margin=0), styles={"flex": "none"})

    def present(self, measure: str, advice: Advice | None) -> None:
        """`advice` is None until the solve has ended."""
        status = advice.status if advice else "unfinished"
        text = advice.text if advice else "the cards show the terms so far."
        self._words.write(
            el(".row", badge(status), el("span.verdict", el("b", measure), ": ", text, role="status"))
        )
        self._button.param.update(
            visible=bool(advice and advice.change), label=(advice and advice.action) or ""
        )


class DigitsView(PlotView):
    across: Any = param.Selector(
        objects=["G", "terms"], label="Across", doc="What the map's columns run over."
    )

    def __init__(self, click: Callable[[Cell], None]) -> None:
        def clicked(x: float, y: float) -> None:
            if cell := cell_at(self.chart.plot, x, y):
                click(cell)

        super().__init__(310, clicked)

    def controls(self) -> list[Any]:
        self.switch = widgets.segments(self.param.across, align="start")
        return [self.switch]


class EpsilonView(View):
    def __init__(self) -> None:
        super().__init__()
        self._body = Sheet(fill=True)
        self.layout = tile(self._body, height=270)

    def present(
        self, found: Table, best: Estimate, order: int, load: float, choose: Callable[[int, int], Any]
    ) -> None:
        caption = "Each column accelerates the one before. Right digits are bold; click an entry to use it."
        if found.load != load:
            caption += f" This is load {found.load:.4g}, the nearest solved."
        self._body.write(
            head("Epsilon table", caption), el(".scroll", epsilon_table(found, best, order, choose))
        )
