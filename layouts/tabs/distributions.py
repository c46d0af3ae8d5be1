"""Queue-length distributions, joint lengths and the tail of the waiting time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import param

from psa_explorer.layouts import theme, widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import scale_selector
from psa_explorer.layouts.plots.chart import Chart
from psa_explorer.layouts.plots.description import Axis, Boxes, Layer, Line, Markers, Plot, band, error_bars
from psa_explorer.layouts.plots.heat import categories, heat_map
from psa_explorer.layouts.sheet import Node, Sheet, button, el, head, table
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import digits
from psa_explorer.solver.analysis.distributions import Points, shown, symbol, total
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate


def queue_label(model: Model, j: int) -> str:
    """The name of queue j, counted from 1. In a model of rules, it is the name of a variable."""
    return model.variables[j - 1] if model.variables else model.with_names(f"queue {j}")


def _notes(points: Points) -> list[str]:
    return [f"{name} = {digits(e, 6)}" for name, e in zip(points.names, points.estimates, strict=True)]


def _probability_axis(label: str, points: Points, log: bool) -> Axis:
    values, highs = points.values, points.values + points.errors
    top = float(np.max(highs[np.isfinite(highs)], initial=0)) or 1.0
    if not log:
        return Axis(label, (0.0, 1.06 * top))
    least = float(np.min(values[values > 0], initial=top))
    return Axis(label, (min(max(least, 1e-14 * top) / 2, top / 20), 1.5 * top), log=True)


def lengths_plot(points: Points, variable: str, relation: str, log: bool) -> tuple[Plot, str]:
    """The plot, and a sentence on the lengths that have no bar, if only some have one."""
    values, k, notes = points.values, np.array(points.x, float), _notes(points)
    step = k[1] - k[0] if len(k) > 1 else 1.0
    label = "k" if step == 1 else f"k, in steps of {step:g}"
    x = Axis(label, (k[0] - 0.7 * step, k[-1] + 0.7 * step), whole=True)
    y = _probability_axis(f"P[{variable} {relation} k]", points, log)
    low, high = y.limits or (0, 1)
    floor = low * (high / low) ** 0.03 if log else 0.03 * high
    layers: list[Layer] = [
        # Where lengths are skipped, a bar must not seem to cover them.
        Boxes(k, values, width=0.78 if step == 1 else 0.45 * step, notes=notes),
        error_bars(k, values, points.errors, theme.GREY),
        Markers(k, np.where(np.isnan(values), floor, np.nan), theme.RED, shape="x", notes=notes),
    ]
    return Plot("Queue length", x, y, layers), "" if step == 1 else f"Only one length in {step:g} has a bar."


def joint_plot(
    model: Model, cells: Sequence[Sequence[Estimate]], pair: tuple[int, int], log: bool
) -> tuple[Plot, str]:
    """The plot, and a sentence on how much of the probability it holds."""
    values = np.array([[shown(cell) for cell in line] for line in cells])
    top = float(np.nanmax(values, initial=0)) or 1.0
    low = max(float(np.min(values[values > 0], initial=top)), 1e-8 * top) if log else 0.0
    x, y = (categories(queue_label(model, j), range(n)) for j, n in zip(pair, values.shape, strict=True))
    first, second = (symbol(model, j) for j in pair)

    def note(a: int, b: int) -> str:
        return f"P[{first}={a},{second}={b}] = {digits(cells[a][b], 6)}"

    plot = heat_map("Two queues together", x, y, values, Axis(f"P[{first}, {second}]", (low, top), log), note)
    known = [cell for line in cells for cell in line if cell.error is not None]
    which = "These cells" if len(known) == values.size else "The cells without an ×"
    return plot, f"{which} hold {digits(total(known), 3)} of the probability." if known else ""


def tail_plot(points: Points, variable: str, log: bool) -> Plot:
    t, values = points.x, points.values
    layers: list[Layer] = [
        band(t, values - points.errors, values + points.errors, theme.GREEN),
        Line(t, values, theme.GREEN),
        Markers(t, values, theme.GREEN, size=4, notes=_notes(points)),
    ]
    y = _probability_axis(f"P[{variable} > t]", points, log)
    return Plot("Waiting time", Axis("time t", (0, 1.02 * t[-1])), y, layers)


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


class PointsView(View):
    """A chart of probabilities. Above it stand its controls, and a warning if some values are unreliable."""

    of: Any = param.Selector(objects={}, doc="The variable whose distribution is shown.")
    log = scale_selector()

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title, self._head, self._foot, self.doubts = title, Sheet(), Sheet(), Doubts()
        self.menu = widgets.menu(self.param.of, "unlabelled", label=self.menu_label, width=170)
        self.scales = widgets.segments(self.param["log"])
        self.line = widgets.line(self.menu, *self.controls(), self.scales)
        self.chart = Chart()
        self.layout = tile(self._head, self.line, self.doubts, self._foot, self.chart)

    menu_label = "Variable"

    def controls(self) -> list[Any]:
        return []

    def say(self, caption: str, drawn: bool = True) -> None:
        self._head.write(head(self.title, caption))
        self.chart.visible = self.scales.visible = drawn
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
    log = scale_selector("Of the colours.", log=True)  # on a linear scale, one cell would outshine the rest
    solve = param.Event(label="Solve for the joint lengths", doc="Solves the model once more.")

    def __init__(self) -> None:
        super().__init__()
        self._head, self.chart, self.doubts = Sheet(), Chart(), Doubts()
        self._solve = widgets.button(self.param.solve, "primary", visible=False)
        self.line = widgets.line(
            widgets.menu(self.param.of, "unlabelled", "wrapping", width=215),
            widgets.segments(self.param["log"]),
            self._solve,
        )
        self.layout = tile(self._head, self.line, self.doubts, self.chart)

    def say(self, caption: str, *, drawn: bool = False, ask: bool = False) -> None:
        self._head.write(head("Two queues together", caption))
        self.chart.visible, self._solve.visible, self.line.visible = drawn, ask, drawn or ask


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
