"""The pictures of the Tune tab: the advice, digits, coefficient sizes, approximants and the epsilon table."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import param

from psa_explorer.layouts import parts, theme, widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import PlotView
from psa_explorer.layouts.plots.chart import Chart, Trace, padded
from psa_explorer.layouts.plots.heat import Cell, Heat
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
_KIND_LOOKS = ((theme.BLUE, "circle"), (theme.ORANGE, "square"), (theme.GREEN, "triangle"))


def including(steps: tuple[float, ...] | list[float], value: float) -> list[Any]:
    """The steps with `value` among them: in place of a close neighbour, or else added."""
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
    claimed = found.claimed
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
    chart.label(y="from the value" + ("" if unit == 1 else f" / {small(unit)}"))
    chart.show(traces, x=ends, y=(-reach / unit, reach / unit), blank="There are too few terms.")
    return _rule_sentence(found)


def _rule_sentence(found: Evidence) -> str:
    if not found.claimed:
        return "The series makes no claim at this load."
    band = f"The band is the series' error, ± {small(found.error)}"
    if not found.fitted:
        return f"{band}, by the cautious rule: it watches the diagonal, and rounding."
    wider = f" It is widened, as a mean queue length scatters {found.related:,.0f} times as far."
    return f"{band}, from the scatter of three kinds." + (wider if found.related >= 3 else "")


def _marked(value: float, best: Estimate) -> Any:
    if not math.isfinite(value):
        return "–"
    right, wrong = right_and_wrong(value, best)
    return el("span", right and el("span.right-digits", right), el("span.wrong-digits", wrong))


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


class AdviceView(View):
    cure = param.Event(doc="Tries what the advice suggests.")

    def __init__(self) -> None:
        super().__init__()
        self._words = Sheet(styles={"flex": "1 1 260px"}, align="center")
        self._button = widgets.button(self.param.cure, "primary", visible=False)
        self.layout = parts.card(widgets.line(self._words, self._button, margin=0), styles={"flex": "none"})

    def present(self, measure: str, advice: Advice | None) -> None:
        """There is none until the solve has ended."""
        status, text = (
            (advice.status, advice.text) if advice else ("unfinished", "the cards show the terms so far.")
        )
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
        self._heat = Heat(click, bar=False, name="Right digits")
        super().__init__("Right digits", self._heat.figure, 310)

    def controls(self) -> list[Any]:
        self.switch = widgets.segments(self.param.across, align="start")
        return [self.switch]

    def present(
        self,
        found: np.ndarray,
        across: str,
        steps: list[Any],
        orders: list[int],
        most: int,
        chosen: Cell | None,
    ) -> None:
        def text(i: int, k: int) -> str:
            return "" if np.isnan(found[i, k]) else f"{found[i, k]:.0f}"

        def hint(i: int, k: int) -> str:
            return f"{across} = {steps[i]:g}, order {orders[k]}: " + (
                f"{text(i, k)} digits" if text(i, k) else "unknown"
            )

        x, y = (across, [f"{step:g}" for step in steps]), ("epsilon order", [str(order) for order in orders])
        self._heat.show(found, x, y, hint, texts=text, scale=(0, max(most, 6)), chosen=chosen)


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
