"""The Tune tab: why the answer has its digits, and what each setting does to them. Nothing here solves."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Board, Card, held
from psa_explorer.layouts import parts
from psa_explorer.layouts import tune as view
from psa_explorer.layouts.board import column, row, tile
from psa_explorer.layouts.chart import Chart
from psa_explorer.layouts.heat import Cell, Heat
from psa_explorer.layouts.sheet import badge, button, el, head, segments
from psa_explorer.solver.analysis import advice as advising
from psa_explorer.solver.analysis.diagnostics import Diagnosis, believed_digits, has_series
from psa_explorer.solver.results.evaluation import AUTO


class _Diagnosing(Card):
    @property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.solved, self.state.measure, self.state.load, self.state.lens)


class Advice(Card):
    def build(self) -> Viewable:
        self.body = self.sheet()
        return parts.card(self.body, styles={"flex": "none"})

    def refresh(self, changed: frozenset[str]) -> None:
        state, solved = self.state, self.solved
        measure, load, lens = state.measure, state.load, state.lens

        def show(found: advising.Advice) -> None:
            action = found.change and button(
                found.action, lambda: state.show(**found.change or {}), "primary"
            )
            words = el("span.verdict", el("b", measure), ": ", found.text, role="status")
            self.body.write(el(".row", badge(found.status), words, action))

        self.later(lambda progress: advising.advice(solved, measure, load, lens), show)


class Digits(_Diagnosing):
    def build(self) -> Viewable:
        self.head, self.heat = (
            self.sheet(),
            Heat(held(self.choose, self.complain), bar=False, name="Right digits"),
        )
        self._cells: tuple[str, list[Any], list[int]] = ("G", [], [])
        return tile(self.head, self.heat.figure, height=310)

    def choose(self, cell: Cell) -> None:
        across, steps, orders = self._cells
        if orders[cell[1]] <= (steps[cell[0]] if across == "terms" else math.inf):
            self.state.show(**{across: steps[cell[0]], "order": orders[cell[1]]})

    def refresh(self, changed: frozenset[str]) -> None:
        diagnosis, lens, finite = self.diagnosis, self.state.lens, not self.solved.series.free_G
        options = {"G": "G", "terms": "terms"}
        across = "terms" if finite else self.recall("digits.across", "G", options.__contains__)
        stored = diagnosis.evaluator.expansion.terms
        terms = min(lens.terms or stored, stored)
        now = diagnosis.mapping.G if across == "G" else terms
        steps: list[Any] = (
            view.including(view.G_STEPS, now) if across == "G" else view.term_steps(stored, terms)
        )
        orders = view.orders_up_to(terms if across == "G" else stored, lens.order)
        order = lens.order
        if order is None:
            order = self.solved.table(self.state.measure, self.state.load, lens).chosen
        lenses = [replace(lens, **{across: step}) for step in steps]

        def show(digits: np.ndarray) -> None:
            def text(i: int, k: int) -> str:
                return "" if np.isnan(digits[i, k]) else f"{digits[i, k]:.0f}"

            def note(i: int, k: int) -> str:
                return f"{across} = {steps[i]:g}, order {orders[k]}: " + (
                    f"{text(i, k)} digits" if text(i, k) else "unknown"
                )

            best = diagnosis.best
            chosen = (steps.index(now), orders.index(order)) if order in orders else None
            self._cells = across, steps, orders
            axes = (
                (across, [f"{step:g}" for step in steps]),
                ("epsilon order", [str(order) for order in orders]),
            )
            self.heat.show(
                digits, *axes, note, texts=text, scale=(0, max(believed_digits(best), 6)), chosen=chosen
            )
            using = f"With {terms} terms: digits" if across == "G" else "Digits"
            caption = f"{using} that agree with the best estimate. Click a cell to use it."
            if best.error is None:
                caption = (
                    "No setting gives a reliable value at this load, so there is nothing to count digits "
                    "against."
                )
            elif abs(diagnosis.theta) < 1e-12:
                caption = (
                    "This load is an expansion point, so the first term is the answer. Move the load to "
                    "see the series at work."
                )
            elif finite:
                caption += " A finite model has expansion points in place of G."
            switch = not finite and segments("Across", options, across, self.keep("digits.across"))
            self.head.write(head("Right digits", caption, switch))

        self.later(lambda progress: diagnosis.digits(lenses, orders, lambda: progress(0.0, "")), show)


class Singularities(_Diagnosing):
    def build(self) -> Viewable:
        self.head, self.plot = self.sheet(), view.PlanePlot()
        return tile(self.head, self.plot.figure, height=310)

    def refresh(self, changed: frozenset[str]) -> None:
        diagnosis, solved = self.diagnosis, self.solved
        plane = diagnosis.plane()
        if solved.model.finite:
            reach = 0.0, 1.5 * max(plane.here, plane.mapping.centre * plane.unit)
        else:
            reach = 0.0, diagnosis.unit
        self.plot.show(plane, diagnosis.variable, reach)
        sentence = view.plane_sentence(
            plane, diagnosis.variable, plane.mapping.G if solved.series.free_G else None
        )
        self.head.write(head("Singularities", sentence))


class Coefficients(_Diagnosing):
    def build(self) -> Viewable:
        self.head, self.chart = (
            self.sheet(),
            Chart("term", "size of coefficient", log=True, name="Coefficients"),
        )
        return tile(self.head, self.chart.figure, height=270)

    def refresh(self, changed: frozenset[str]) -> None:
        self.head.write(head("Coefficients", view.draw_coefficients(self.chart, self.diagnosis)))


class Approximants(_Diagnosing):
    def build(self) -> Viewable:
        self.head, self.chart = self.sheet(), Chart("terms", name="Approximants")
        return tile(self.head, self.chart.figure, height=270)

    def refresh(self, changed: frozenset[str]) -> None:
        sentence = view.draw_approximants(self.chart, self.diagnosis.evidence)
        if self.state.lens != AUTO:
            sentence += " These are of the solver's own settings."
        self.head.write(head("Approximants", sentence))


class EpsilonTable(_Diagnosing):
    def build(self) -> Viewable:
        self.body = self.sheet(fill=True)
        return tile(self.body, height=270)

    def refresh(self, changed: frozenset[str]) -> None:
        state = self.state
        self.found = found = self.solved.table(state.measure, state.load, state.lens)
        order = min(found.chosen if state.order is None else state.order, max(found.columns))
        entries = view.epsilon_table(
            found, self.diagnosis.best, order, lambda m, k: state.show(terms=m, order=k)
        )
        caption = "Each column accelerates the one before. Right digits are bold; click an entry to use it."
        if found.load != state.load:
            caption += f" This is load {found.load:.4g}, the nearest solved."
        self.body.write(head("Epsilon table", caption), el(".scroll", entries))


class TuneTab(Board):
    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self.verdict, self.digits, self.singularities = Advice(state), Digits(state), Singularities(state)
        self.coefficients, self.epsilon = Coefficients(state), EpsilonTable(state)
        self.approximants = Approximants(state)
        cards = [self.digits, self.singularities, self.coefficients, self.epsilon, self.approximants]
        self.shown = [self.verdict, *cards]

    def build(self) -> Viewable:
        verdict, *cards = (card.build() for card in self.shown)
        self._rows = (
            row(*cards[:2], grow=1.25, least=335),
            row(*cards[2:4], least=275),
            row(cards[4], least=275),
        )
        return column(verdict, *self._rows)

    def refresh(self, changed: frozenset[str]) -> None:
        series = has_series(self.solved, self.state.measure, self.state.load)
        hidden = not self._rows[0].visible
        for each in self._rows:
            each.visible = series
        if series:
            super().refresh(self.watches if hidden else changed)
        else:
            self.verdict.refresh(changed)

    def table(self) -> tuple[list[str], list[list[Any]]]:
        found = self.solved.table(self.state.measure, self.state.load, self.state.lens)
        rows = [
            [
                m,
                float(c),
                *(float(entries[m - k]) if m >= k else None for k, entries in found.columns.items()),
            ]
            for m, c in enumerate(found.coefficients)
        ]
        return ["term", "coefficient", *(f"epsilon {k}" for k in found.columns)], rows
