"""Queue-length distributions, joint lengths and the tail of the waiting time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import param

from psa_explorer.layouts import theme, widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import ScaledView, hideable, pane
from psa_explorer.layouts.plots.chart import Chart, Limits, Trace
from psa_explorer.layouts.plots.heat import Heat
from psa_explorer.layouts.sheet import Node, Sheet, button, el, head, table
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import digits
from psa_explorer.solver.analysis.distributions import Points, shown, symbol, total
from psa_explorer.solver.models import Model
from psa_explorer.solver.models.rules import Rules
from psa_explorer.solver.results.estimate import Estimate


def queue_label(model: Model, j: int) -> str:
    """Of queue j, from 1: a variable's name, for rules."""
    return model.variables[j - 1] if isinstance(model, Rules) else model.with_names(f"queue {j}")


def _notes(points: Points) -> list[str]:
    return [f"{name} = {digits(e, 6)}" for name, e in zip(points.names, points.estimates, strict=True)]


def draw_lengths(chart: Chart, points: Points, variable: str, relation: str) -> str:
    """Returns a sentence on the lengths that have no bar, if the range is sampled."""
    values, x = points.values, np.array(points.x, float)
    step = x[1] - x[0] if len(x) > 1 else 1.0
    width = 0.78 if step == 1 else 0.45 * step  # a sampled bar must not seem to cover its neighbours
    y = _probability_axis(chart, values + points.errors, values)
    missing = np.isnan(values)
    floor = y[0] * (y[1] / y[0]) ** 0.03 if chart.log else 0.03 * y[1]
    bars = Trace("", x, values, kind="bar", errors=points.errors, notes=_notes(points), size=width)
    crosses = Trace(
        "", x, np.where(missing, floor, np.nan), theme.RED, "marker", marker="x", notes=_notes(points)
    )
    chart.label("k" if step == 1 else f"k, in steps of {step:g}", f"P[{variable} {relation} k]")
    chart.show([bars, crosses], x=(x[0] - 0.7 * step, x[-1] + 0.7 * step), y=y)
    return "" if step == 1 else f"Only one length in {step:g} has a bar."


def _probability_axis(chart: Chart, highs: np.ndarray, values: np.ndarray) -> Limits:
    top = float(np.max(highs[np.isfinite(highs)], initial=0)) or 1.0
    if not chart.log:
        return 0.0, 1.06 * top
    least = float(np.min(values[values > 0], initial=top))
    return min(max(least, 1e-14 * top) / 2, top / 20), 1.5 * top


def draw_joint(
    heat: Heat, model: Model, cells: Sequence[Sequence[Estimate]], pair: tuple[int, int], log: bool
) -> str:
    """Returns a sentence on how much of the probability the picture holds."""
    values = np.array([[shown(cell) for cell in line] for line in cells])
    top = float(np.nanmax(values, initial=0)) or 1.0
    axes = [
        (queue_label(model, j), [str(k) for k in range(n)]) for j, n in zip(pair, values.shape, strict=True)
    ]
    names = [symbol(model, j) for j in pair]
    heat.show(
        values,
        axes[0],
        axes[1],
        lambda a, b: f"P[{names[0]}={a},{names[1]}={b}] = {digits(cells[a][b], 6)}",
        scale=(max(float(np.min(values[values > 0], initial=top)), 1e-8 * top) if log else 0.0, top),
        log=log,
        title=f"P[{names[0]}, {names[1]}]",
    )
    known = [cell for line in cells for cell in line if cell.error is not None]
    which = "These cells" if len(known) == values.size else "The cells without an ×"
    return f"{which} hold {digits(total(known), 3)} of the probability." if known else ""


def draw_tail(chart: Chart, points: Points, variable: str) -> None:
    values = points.values
    chart.label("time t", f"P[{variable} > t]")
    line = Trace("", points.x, values, theme.GREEN, errors=points.errors)
    dots = Trace("", points.x, values, theme.GREEN, "marker", size=4, notes=_notes(points))
    chart.show(
        [line, dots], x=(0, points.x[-1] * 1.02), y=_probability_axis(chart, values + points.errors, values)
    )


class Doubts(View):
    """How many of a card's values are unreliable, and a button that tries to mend them."""

    cure = param.Event(doc="Tries to mend the unreliable values.")

    def __init__(self) -> None:
        super().__init__()
        self._words = Sheet(styles={"flex": "1 1 160px"}, align="center")
        self._button = widgets.button(self.param.cure, "link")
        self.layout = widgets.line(self._words, self._button, margin=0, visible=False)

    def present(self, missing: int, count: int, cure: str, running: bool) -> None:
        """`cure` is the label of the button, if there is one to offer."""
        words = "Not yet known" if running else "Unreliable, and left out"
        self._words.write(el("p.caption", el("span.warn", f"{words}: {missing} of {count} values.")))
        self._button.param.update(visible=bool(cure), label=cure)
        self.layout.visible = missing > 0


class PointsView(ScaledView):
    """Probabilities on a chart, under a line of controls and what is in doubt."""

    of: Any = param.Selector(objects={}, doc="The variable whose distribution is shown.")

    def __init__(self, title: str, whole: bool = False) -> None:
        super().__init__(name=title, whole=whole)
        self.title, self._head, self._foot, self.doubts = title, Sheet(), Sheet(), Doubts()
        self.menu = widgets.menu(self.param.of, "unlabelled", label=self.menu_label, width=170)
        self.scales = widgets.segments(self.param["log"])
        self.line = widgets.line(self.menu, *self.controls(), self.scales)
        self._plot = hideable(self.pane)
        self.layout = tile(self._head, self.line, self.doubts, self._foot, self._plot)

    menu_label = "Variable"

    def controls(self) -> list[Any]:
        return []

    def say(self, caption: str, drawn: bool = True) -> None:
        self._head.write(head(self.title, caption))
        self._plot.visible = self.scales.visible = drawn
        self._foot.visible = not drawn


class LengthsView(PointsView):
    relation: Any = param.Selector(
        objects={"exactly k": "=", "over k": ">"}, label="Event", doc="P[= k] or P[> k]."
    )

    def controls(self) -> list[Any]:
        return [widgets.segments(self.param.relation)]


class WaitingView(PointsView):
    follow = param.Event(label="Follow a customer", doc="Solves for the tail by a tagged customer.")

    menu_label = "Time"

    def controls(self) -> list[Any]:
        self.follower = widgets.button(self.param.follow, "primary", visible=False)
        return [self.follower]

    def instead(self, caption: str, moments: Mapping[str, Sequence[Estimate | None]]) -> None:
        """The mean and the standard deviation of each time, where there is no tail to draw."""
        self.say(caption, drawn=False)
        rows = [[time, *(digits(e, 6) if e else "–" for e in pair)] for time, pair in moments.items()]
        self._foot.write(rows and table(["Wait W, stay S", "Mean", "Standard deviation"], rows, kind="dense"))


class JointView(View):
    of: Any = param.Selector(objects={}, label="Pair", doc='The two queues, as "i,j".')
    log: Any = param.Selector(
        default=True,  # else one cell would outshine the rest
        objects={"linear": False, "log": True},
        label="Scale",
        doc="Of the colours.",
    )
    solve = param.Event(label="Solve for the joint lengths", doc="Solves the model once more.")

    def __init__(self) -> None:
        super().__init__()
        self._head, self.heat, self.doubts = Sheet(), Heat(name="Two queues together"), Doubts()
        self._plot = hideable(pane(self.heat.figure))
        self._solve = widgets.button(self.param.solve, "primary", visible=False)
        self.line = widgets.line(
            widgets.menu(self.param.of, "unlabelled", "wrapping", width=215),
            widgets.segments(self.param["log"]),
            self._solve,
        )
        self.layout = tile(self._head, self.line, self.doubts, self._plot)

    def say(self, caption: str, *, drawn: bool = False, ask: bool = False) -> None:
        self._head.write(head("Two queues together", caption))
        self._plot.visible, self._solve.visible, self.line.visible = drawn, ask, drawn or ask


MOMENTS = {
    "Mean": "E[{}]",
    "Std. dev.": "sd[{}]",
    "2nd moment": "E[{}^2]",
    "3rd moment": "E[{}^3]",
    "P[= 0]": "P[{}=0]",
}
_LETTERS = {
    "N1": "N is a queue's length",
    "L": "L is the total",
    "Q": "Q is the number waiting",
    "D": "D is the longest minus the shortest",
}


class MomentsView(View):
    def __init__(self) -> None:
        super().__init__()
        self._body, self.doubts = Sheet(fill=True), Doubts()
        self.layout = tile(self._body, self.doubts)

    def present(
        self, variables: Mapping[str, str], found: Mapping[str, Estimate], choose: Callable[[str], Any]
    ) -> None:
        def cell(name: str) -> Node:
            return button(
                digits(found[name], 5), lambda: choose(name), "cell", key=name, title=f"Explore {name}"
            )

        rows = [
            [el("span", v, title=text), *(cell(f.format(v)) for f in MOMENTS.values())]
            for v, text in variables.items()
        ]
        known = [words for name, words in _LETTERS.items() if variables.get(name, name) != name]
        caption = ", ".join(known) + ". " * bool(known) + "Click a number to explore it."
        self._body.write(
            head("Moments", caption), el(".scroll", table(["", *MOMENTS], rows, kind="dense.folding"))
        )
