"""The answer beside conservation laws, simulation, the truncated chain, and its own asymptotes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import param

from psa_explorer.layouts import theme, widgets
from psa_explorer.layouts.board import row, tile
from psa_explorer.layouts.cards import WorkView, heading, submitting
from psa_explorer.layouts.plots.chart import Chart
from psa_explorer.layouts.plots.description import Axis, Layer, Line, Plot, upright
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.layouts.sheet import Node, Sheet, badge, el, head, note, table
from psa_explorer.layouts.tabs.compare import LoadCurve, window
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import digits, raised, small
from psa_explorer.solver.analysis.chain_check import ChainCheck
from psa_explorer.solver.analysis.laws import Residual
from psa_explorer.solver.analysis.simulation import Interval
from psa_explorer.solver.analysis.verdicts import Verdict, against_chain, against_exact, against_simulation
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.results.digits import interval as interval_text
from psa_explorer.solver.results.digits import trimmed
from psa_explorer.solver.results.estimate import Estimate

Simulated = Mapping[float, Mapping[str, Interval]]
Chains = Mapping[float, ChainCheck]


def simulation_overlay(runs: Simulated, measure: str) -> Overlay | None:
    """A run that supports no interval makes no claim, and is not drawn."""
    found = {
        load: run[measure]
        for load, run in runs.items()
        if measure in run and run[measure].half_width < math.inf
    }
    values, errors = [i.value for i in found.values()], [i.half_width for i in found.values()]
    return Overlay("simulation", measure, list(found), values, errors) if found else None


def chain_overlay(chains: Chains, measure: str) -> Overlay | None:
    found = {load: chain.values[measure] for load, chain in chains.items() if chain.gives(measure)}
    errors = [0.0] * len(found)
    return Overlay("direct solution", measure, list(found), list(found.values()), errors) if found else None


def _badge(verdict: Verdict) -> Node:
    tone = "warn" if verdict.advice or verdict.agrees is None else "good" if verdict.agrees else "bad"
    return el("span", badge(tone, verdict.words), title=verdict.advice)


class Comparison(NamedTuple):
    """The answer beside one check. `value` is None if the check gave none, and `text` is how it is shown."""

    load: float
    method: str
    answer: Estimate
    value: float | None
    error: float | None
    text: Node | str
    verdict: Verdict


def _with_simulation(load: float, answer: Estimate, interval: Interval) -> Comparison:
    verdict = against_simulation(answer, interval)
    if interval.half_width == math.inf:
        return Comparison(load, "simulation", answer, None, None, "", verdict)
    text = interval_text(interval.value, interval.half_width)
    return Comparison(load, "simulation", answer, interval.value, interval.half_width, text, verdict)


def _with_chain(load: float, answer: Estimate, chain: ChainCheck, measure: str) -> Comparison:
    verdict, value = against_chain(answer, chain, measure), chain.values[measure]
    if not chain.gives(measure):
        return Comparison(load, "direct", answer, None, None, "", verdict)
    facts = el("small", f"{chain.states:,} states, lost mass {small(chain.lost_mass)}")
    return Comparison(load, "direct", answer, value, None, el("span", f"{value:#.7g}", facts), verdict)


def comparisons(
    series: Mapping[float, Estimate],
    runs: Simulated,
    chains: Chains,
    measure: str,
    here: float,
    exact: tuple[Estimate, Estimate] | None = None,
) -> list[Comparison]:
    """`exact` is what the other methods give at this load, and the exact value."""
    found = []
    if exact:
        answer, truth = exact
        verdict = against_exact(answer, truth)
        found.append(Comparison(here, "exact", answer, truth.value, truth.error, digits(truth, 7), verdict))
    for load in sorted(series, key=lambda load: (load != here, load)):
        if measure in runs.get(load, {}):
            found.append(_with_simulation(load, series[load], runs[load][measure]))
        if load in chains and measure in chains[load].values:
            found.append(_with_chain(load, series[load], chains[load], measure))
    return found


def comparison_table(found: Sequence[Comparison]) -> Node:
    rows = [
        [
            el("span", f"{each.load:.6g}", el("small", each.method)),
            el("span", digits(each.answer, 7), el("small", each.answer.method)),
            each.text,
            _badge(each.verdict),
        ]
        for each in found
    ]
    if not rows:
        return el(
            "p.note", "Both methods run from the model's own moves, and share nothing else with the series."
        )
    return table(["Load", "Answer", "Check", ""], rows, kind="dense.folding")


def laws(found: Sequence[Residual]) -> Node:
    if not found:
        return el(
            "p.note",
            "No conservation law in closed form is known here for this model. Use the two methods above.",
        )
    rows = []
    for law in found:
        name = el("span", law.name, el("small", law.source))
        if law.error is None:
            rows.append([name, "", badge("warn", "undecided")])
            continue
        residual = small(law.left - law.right)
        size = el(
            "span",
            residual,
            el("small", f"allowed {small(law.error)}"),
            title=f"Each side is about {trimmed(law.right, law.error, 6)}",
        )
        rows.append([name, size, badge("good", "holds") if law.holds else badge("bad", "fails")])
    return table(["Law", "Residual", ""], rows, kind="dense")


@dataclass(frozen=True)
class Asymptotes:
    """The leading terms of a measure as (power, coefficient), or else a sentence on why it has none.

    In light traffic they are powers of the load. In heavy traffic they are powers of 1 − load/limit, or of 1/load
    if the model is finite.
    """

    light: Sequence[tuple[float, float]] | str
    heavy: Sequence[tuple[float, Estimate]] | str
    limit: float

    def lines(self, loads: Floats) -> list[Line]:
        lines = []
        if not isinstance(self.light, str) and self.light:
            near = loads[loads <= 0.6 * min(self.limit, 1)]
            near = np.r_[0.0, near] if self.light[0][0] >= 0 else near
            values = sum(c * near**k for k, c in self.light)
            lines.append(Line(near, values, theme.ORANGE, "light traffic", width=2.2, dash="dashed"))
        if terms := self._believed():
            finite = self.limit == math.inf
            near = loads[loads >= (1.2 if finite else 0.4 * self.limit)]
            values = sum(c.value * (1 / near if finite else 1 - near / self.limit) ** k for k, c in terms)
            lines.append(Line(near, values, theme.RED, "heavy traffic", width=2.2, dash="dashed"))
        return lines

    def _believed(self) -> list[tuple[float, Estimate]]:
        """The terms up to the first that is unreliable."""
        terms = []
        for power, coefficient in () if isinstance(self.heavy, str) else self.heavy:
            if coefficient.error is None:
                break
            terms.append((power, coefficient))
        return terms

    def words(self, measure: str) -> list[Node]:
        gap = "(1 − ρ)" if self.limit == 1 else f"(1 − ρ/{self.limit:.6g})"
        light: Node | str = "These terms show no leading term. Try more terms."
        if isinstance(self.light, str):
            light = self.light
        elif self.light:
            light = _sum(measure, [(f"{c:.4g}", "ρ", k) for k, c in self.light])
        heavy: Node | str = "These terms give no reliable limit. Try more terms."
        if isinstance(self.heavy, str):
            heavy = self.heavy
        if terms := self._believed():
            base, sign = ("ρ", -1) if self.limit == math.inf else (gap, 1)
            heavy = _sum(measure, [(digits(c, 6), base, sign * k) for k, c in terms if digits(c) != "0"])
        limit = "infinity" if self.limit == math.inf else f"{self.limit:.6g}"
        cases = (
            ("Light traffic, as the load ρ tends to 0", light),
            (f"Heavy traffic, as ρ tends to {limit}", heavy),
        )
        return [
            el("div", el("b", title), el("p.caption", text) if isinstance(text, str) else text)
            for title, text in cases
        ]


def _sum(measure: str, terms: Sequence[tuple[str, str, float]]) -> Node:
    parts: list[Any] = []
    for coefficient, base, power in terms:
        sign = (" − " if parts else "−") if coefficient[0] == "-" else " + " * bool(parts)
        size = abs(power)
        exponent = "" if size == 1 else raised(int(size)) if size % 1 == 0 else el("sup", f"{size:g}")
        factor = power != 0 and [" / " if power < 0 else " ", base, exponent]
        parts += [sign, el("span.term", coefficient.lstrip("-"), factor)]
    return el("p.formula", f"{measure} ≈ ", parts or "0")


def checks_plot(
    measure: str, line: LoadCurve, asymptotes: Asymptotes, overlays: Sequence[Overlay | None], load: float
) -> Plot:
    layers: list[Layer] = [upright(load), *line.layers(), *asymptotes.lines(line.loads)]
    x, y = window([line], load)
    for overlay in filter(None, overlays):
        layers += overlay.layers()
        y = min(y[0], *overlay.values), max(y[1], 1.06 * max(overlay.values))
    return Plot("Checks", Axis("load", x), Axis(measure, y), layers)


class LawsView(View):
    def __init__(self) -> None:
        super().__init__()
        self._body = Sheet(fill=True)
        self.layout = tile(self._body, grow=1.15, height=220)

    def present(self, load: float, found: Sequence[Residual] | None) -> None:
        """`found` is None while the measures that the laws need are being solved."""
        caption = f"The algorithm imposes none of these. Each must hold within the stated errors, at load {load:.6g}."
        waiting = note("The laws need more measures, which are being solved.")
        self._body.write(
            head("Conservation laws", caption), waiting if found is None else el(".scroll", laws(found))
        )


class MethodsView(View):
    """The plot and the controls of the checks. `asymptotics` is a separate card, which the tab puts in the next row."""

    where: Any = param.Selector(
        objects={"at this load": "here", "along the curve": "curve"}, label="Where", doc="The loads to check."
    )
    events: Any = param.Selector(
        default=10**6,
        objects={"100,000": 10**5, "1 million": 10**6, "10 million": 10**7, "100 million": 10**8},
        label="Events",
        doc="The length of a simulation.",
    )
    seed = param.String("1", label="Seed", doc="Of the simulation's random numbers.")
    states: Any = param.Selector(
        default=200_000,
        objects={"2,000": 2_000, "20,000": 20_000, "200,000": 200_000, "2 million": 2_000_000},
        label="States",
        doc="The most that the truncated chain may have.",
    )
    simulate = param.Event(label="Simulate", doc="Runs a simulation at each load.")
    solve = param.Event(label="Solve directly", doc="Solves the truncated chain at each load.")
    clear = param.Event(label="Clear", doc="Forgets the runs.")

    def __init__(self) -> None:
        super().__init__()
        self._head, self._body, self._formulas, words = Sheet(), Sheet(fill=True), Sheet(fill=True), Sheet()
        self.simulating, self.solving = WorkView(), WorkView()
        self.chart = Chart()
        self.wipe = widgets.button(self.param.clear, "link")
        words.write(head("Other methods"))
        simulation = (
            widgets.menu(self.param.events, width=120),
            submitting(widgets.entry(self.param.seed, width=70, max_length=20), self.param.simulate),
        )
        methods = tile(
            heading(words, widgets.segments(self.param.where)),
            widgets.line(
                widgets.button(self.param.simulate, "primary", width=112), *simulation, margin=(10, 0, 3, 0)
            ),
            self.simulating,
            widgets.line(
                widgets.button(self.param.solve, "primary", width=112),
                widgets.menu(self.param.states, width=120),
                self.wipe,
                margin=(7, 0),
            ),
            self.solving,
            self._body,
            height=380,
        )
        self.asymptotics = tile(self._formulas, height=220)
        self.layout = row(tile(self._head, self.chart, grow=1.15, height=380), methods, grow=1.75)

    def present(self, measure: str, plot: Plot, asymptotes: Asymptotes) -> None:
        self.chart.show(plot)
        self._head.write(
            head(f"{measure} by three methods", "The points also appear on the load curve in Explore.")
        )
        caption = "Read from the coefficients, and dashed in the plot."
        self._formulas.write(head("Asymptotes", caption), el(".scroll.stack", asymptotes.words(measure)))

    def tabulate(self, found: Sequence[Comparison]) -> None:
        self._body.write(el(".scroll", comparison_table(found)))
