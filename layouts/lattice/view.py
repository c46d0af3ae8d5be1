"""The lattice, its equations, and the controls that step through the terms and choose a state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from psa_explorer.layouts import parts
from psa_explorer.layouts.lattice import equations, names
from psa_explorer.layouts.lattice.grid import lattice_plot
from psa_explorer.layouts.plots.chart import Chart
from psa_explorer.layouts.plots.heat import cell_at
from psa_explorer.layouts.view import View
from psa_explorer.layouts.widgets import literal
from psa_explorer.layouts.words import counted, raised
from psa_explorer.solver.analysis.steps import MOST_TERMS, Steps

_PACE = 900  # milliseconds a term
# Where the equation stands under the lattice, both must fit on the screen.
_TALL_IF_WIDE = """@container (min-width: 740px) {
  :host { flex: none !important; height: max(260px, 100dvh - 255px) !important; max-height: none !important; }
}"""
_ONE_SCROLL_ON_A_PHONE = "@media (max-width: 700px) { :host { overflow: visible !important; } }"


def _text() -> pn.pane.HTML:
    pane = parts.html()
    pane.stylesheets = [*pane.stylesheets, parts.style("lattice.css")]
    return pane


class LatticeView(View):
    term = param.Integer(0, bounds=(0, MOST_TERMS), doc="The power whose coefficients are shown.")
    across = param.Integer(0, bounds=(0, 1), doc="The chosen state's length along the lattice.")
    up = param.Integer(0, bounds=(0, 1), doc="The chosen state's length up the lattice.")
    inside = param.Integer(0, bounds=(0, 1), label="in the cell", doc="Which of the cell's states, from 0.")
    playing = param.Boolean(False, label="Play", doc="Add a term every second or so, up to the last.")
    moved = param.Event(doc="Fires when the user has chosen another term or state.")

    def __init__(self) -> None:
        super().__init__()
        self.steps: Steps | None = None
        self._timer: Any = None
        self.chart = Chart(click=self._clicked)
        self.title, self.key, self.equation, self.law, self.remarks = (_text() for _ in range(5))
        small: dict[str, Any] = {"size": "small", "margin": (8, 6, 2, 0)}
        button = {**small, "variant": "outlined", "width": 64, "height": 34, "align": "center"}
        self._back = pmui.Button(label="Back", on_click=lambda _: self._step(-1), **button)
        self._next = pmui.Button(label="Step", on_click=lambda _: self._step(1), **button)
        self._play = pmui.Toggle.from_param(
            self.param.playing,
            description="",
            sx={"color": "primary.main", "borderColor": "primary.main", "height": 34, "fontSize": 12},
            **button,
        )
        wide = {"sizing_mode": "stretch_width", "description": ""}
        self._slider, self._across, self._up, self._inside = (
            pmui.IntSlider.from_param(self.param[name], margin=(0, 12), min_width=70, **wide)
            for name in ("term", "across", "up", "inside")
        )
        plot = pn.Column(self.chart, sizing_mode="stretch_width", height=250, stylesheets=[_TALL_IF_WIDE])
        stepping = pn.Row(self._back, self._next, self._play, self._slider, sizing_mode="stretch_width")
        choosing = pn.Row(self._across, self._up, self._inside, sizing_mode="stretch_width")
        self._working: list[Any] = [stepping, plot, self.key]
        lattice = parts.card(self.title, *self._working, styles={"flex": "1.3 1 380px"})
        words = choosing, self.equation, self.law, self.remarks
        self._words = parts.card(*words, styles={"flex": "1 1 340px"}, visible=False)
        # The cards wrap by the room that they have, which is little in a lesson and on a phone.
        self.layout = pn.FlexBox(
            lattice,
            self._words,
            sizing_mode="stretch_both",
            styles={"overflow-y": "auto", "container-type": "inline-size"},
            stylesheets=[_ONE_SCROLL_ON_A_PHONE],
        )
        for name in ("term", "across", "up", "inside"):
            self.on(name, self._chosen)
        self.refuse("Working out the first terms…")

    @property
    def cell(self) -> tuple[int, ...]:
        return (self.across,) if self.steps and self.steps.model.queues == 1 else (self.across, self.up)

    @property
    def place(self) -> list[int]:
        """The term and the chosen state, as the page's link keeps them."""
        return [self.term, self.across, self.up, self.inside]

    def present(self, steps: Steps, term: int, state: Sequence[int] = ()) -> None:
        """`state` is [across, up, inside]. If there is no such state, one that was reached lately is chosen."""
        self.steps = steps
        plane = steps.lengths[:, :2]
        if not (state and len(steps.at(tuple(state[: plane.shape[1]])))):
            lengths = plane[min(steps.reached(max(min(term, steps.terms) - 2, 0)), len(plane) - 1)].tolist()
            state = [lengths[0], lengths[-1], 0]
        self._limit("term", steps.terms, term)
        self._limit("across", int(plane[:, 0].max()), state[0])
        self._limit("up", int(plane[:, -1].max()), state[1])
        self._across.label = literal(names.axis_title(steps, 0))
        self._up.label = literal(names.axis_title(steps, plane.shape[1] - 1))
        self._up.visible = plane.shape[1] > 1
        self._draw(state[2])
        for part in (*self._working, self._words, self.chart):
            part.visible = True

    def refuse(self, reason: str) -> None:
        self.steps, self.playing = None, False
        self.title.object = parts.heading("The lattice of states", reason)
        for part in (*self._working, self._words, self.chart):
            part.visible = False

    def _limit(self, name: str, top: int, value: int) -> None:
        """Gives a slider a new upper bound and a new value. Its value must lie within its bounds at every moment."""
        self.put(**{name: min(getattr(self, name), top)})
        self.param[name].bounds = (0, max(top, 1))
        self.put(**{name: min(max(value, 0), top)})

    def _step(self, by: int) -> None:
        if self.steps:
            self.term = min(max(self.term + by, 0), self.steps.terms)

    def _clicked(self, x: float, y: float) -> None:
        plot = self.chart.plot
        if self.steps and (cell := cell_at(plot, x, y)):
            across, up = int(plot.x.names[cell[0]]), int(plot.y.names[cell[1]])
            self.param.update(across=across, **{"up" if len(self.cell) > 1 else "term": up})

    def advance(self) -> None:
        """Adds a term while Play is on, and stops at the last."""
        self._step(1)
        if not self.steps or self.term == self.steps.terms:
            self.playing = False

    @param.depends("playing", watch=True)
    def _play_or_pause(self) -> None:
        self._play.label = "Pause" if self.playing else "Play"
        if self._timer:
            self._timer.stop()
            self._timer = None
        if self.playing and self.steps:
            if self.term == self.steps.terms:
                self.term = 0
            self._timer = pn.state.add_periodic_callback(self.advance, _PACE)

    def _chosen(self) -> None:
        if self.steps:
            with pn.io.hold():
                self._draw(self.inside)
                self.param.trigger("moved")

    def _draw(self, inside: int) -> None:
        steps, term = self.steps, self.term
        assert steps is not None
        states = steps.at(self.cell).tolist()
        self._limit("inside", max(len(states) - 1, 0), inside)
        self._inside.disabled = len(states) < 2
        self._inside.visible = bool(steps.phases.any()) or steps.model.queues > 2
        flows = []
        if states:
            balance = steps.balance(term, states[self.inside])
            flows = balance.out + balance.into
            self.equation.object = equations.balance(steps, term, states[self.inside], balance)
        else:
            self.equation.object = equations.no_state()
        power = f"{names.expanded_in(steps)}{raised(term)}"
        self.title.object = parts.heading(
            f"Term {term}: the coefficients of {power}, in {counted(steps.reached(term), 'state')}",
            f"{names.meaning(steps)} Click a state to see its equation.",
        )
        plot, self.key.object = lattice_plot(steps, term, self.cell, flows)
        self.chart.show(plot)
        self.law.object, self.remarks.object = equations.closing(steps, term), equations.remarks(steps)
