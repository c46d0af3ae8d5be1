"""The Tune tab: why the answer has its digits, and what each setting does to them. Nothing here solves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tab import Tab
from psa_explorer.app.tabs.base import Board, Card
from psa_explorer.export.tables import Table
from psa_explorer.layouts.board import column, row
from psa_explorer.layouts.cards import PlotView
from psa_explorer.layouts.plots.heat import Cell
from psa_explorer.layouts.tabs import tune as view
from psa_explorer.layouts.tabs.singularities import plane_plot, plane_sentence
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import subject
from psa_explorer.solver.analysis import advice as advising
from psa_explorer.solver.analysis.diagnostics import Diagnosis, believed_digits, has_series
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.results.evaluation import AUTO

V = TypeVar("V", bound=View)


def _diagnosis(card: Card[Any]) -> Diagnosis:
    return Diagnosis(card.solved, card.state.measure, card.state.load, card.state.summation)


class _OfSeries(Card[V]):
    """For a measure with no series, these cards show the series of another, and so do their exports."""

    def subject(self) -> str:
        solved, measure, load = self.basis
        return subject(solved.model, solved.with_series(measure).name, load)


class Advice(Card[view.AdviceView]):
    watches: ClassVar[frozenset[str]] = Card.watches | {"solving"}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.AdviceView())
        self._change: dict[str, Any] = {}
        self.on("cure", lambda: state.show(**self._change))

    def update(self, changed: frozenset[str]) -> None:
        state, solved = self.state, self.solved
        measure, load, summation = state.measure, state.load, state.summation

        def show(found: advising.Advice) -> None:
            self._change = dict(found.change or {})
            still_open = state.unfinished or (state.solving and found.status != "converged")
            self.view.present(measure, None if still_open else found)

        self.later(lambda progress: advising.advice(solved, measure, load, summation), show, measure)


class Digits(_OfSeries[view.DigitsView]):
    kept: ClassVar = {"across": "digits.across"}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.DigitsView(state.guarded(self.choose)))
        self._cells: tuple[str, list[Any], list[int]] = ("G", [], [])

    def choose(self, cell: Cell) -> None:
        across, steps, orders = self._cells
        if orders[cell[1]] <= (steps[cell[0]] if across == "terms" else math.inf):
            self.state.show(**{across: steps[cell[0]], "order": orders[cell[1]]})

    def update(self, changed: frozenset[str]) -> None:
        diagnosis, summation, finite = _diagnosis(self), self.state.summation, not self.solved.series.free_G
        across, self.view.switch.visible = "terms" if finite else self.view.across, not finite
        stored = diagnosis.evaluator.expansion.terms
        terms = min(summation.terms or stored, stored)
        now = diagnosis.mapping.G if across == "G" else terms
        steps: list[Any] = (
            view.including(view.G_STEPS, now) if across == "G" else view.term_steps(stored, terms)
        )
        orders = view.orders_up_to(
            diagnosis.highest_order(terms if across == "G" else stored), summation.order
        )
        order = summation.order
        if order is None:
            order = self.solved.table(self.state.measure, self.state.load, summation).chosen
        summations = [replace(summation, **{across: step}) for step in steps]

        def show(digits: np.ndarray) -> None:
            best = diagnosis.best
            chosen = (steps.index(now), orders.index(order)) if order in orders else None
            self._cells = across, steps, orders
            using = f"With {terms} terms: digits" if across == "G" else "Digits"
            caption = f"{using} that agree with the best estimate. Click a cell to use it."
            if best.error is None:
                caption = "No setting gives a reliable value at this load, so digits cannot be counted."
            elif abs(diagnosis.theta) < 1e-12:
                caption = "This load is an expansion point, so the first term is the answer. Try another."
            elif finite:
                caption += " A finite model has expansion points in place of G."
            plot = view.digits_plot(digits, across, steps, orders, believed_digits(best), chosen)
            self.view.present(plot, caption)

        def work(progress: Progress) -> np.ndarray:
            return diagnosis.digits(summations, orders, lambda: progress(0.0, ""))

        self.later(work, show, self.state.measure, across)


class Singularities(_OfSeries[PlotView]):
    def __init__(self, state: PageState) -> None:
        super().__init__(state, PlotView(310))

    def update(self, changed: frozenset[str]) -> None:
        diagnosis, solved = _diagnosis(self), self.solved
        plane = diagnosis.plane()
        furthest = max(plane.here, plane.mapping.centre * plane.unit)
        end = 1.5 * furthest if solved.model.finite else diagnosis.unit
        caption = plane_sentence(plane, diagnosis.variable, plane.mapping.G if solved.series.free_G else None)
        self.view.present(plane_plot(plane, diagnosis.variable, (0.0, end)), caption)


class Coefficients(_OfSeries[PlotView]):
    def __init__(self, state: PageState) -> None:
        super().__init__(state, PlotView(270))

    def update(self, changed: frozenset[str]) -> None:
        self.view.present(*view.coefficients_plot(_diagnosis(self)))


class Approximants(_OfSeries[PlotView]):
    def __init__(self, state: PageState) -> None:
        super().__init__(state, PlotView(270))

    def update(self, changed: frozenset[str]) -> None:
        evidence = _diagnosis(self).evidence
        remark = " The sliders for G, order and terms do not change this plot." * (
            self.state.summation != AUTO
        )
        self.view.present(view.approximants_plot(evidence), view.error_sentence(evidence) + remark)


class EpsilonTable(_OfSeries[view.EpsilonView]):
    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.EpsilonView())

    def update(self, changed: frozenset[str]) -> None:
        state = self.state
        found = self.solved.table(state.measure, state.load, state.summation)
        order = min(found.chosen if state.order is None else state.order, max(found.columns))
        self.view.present(
            found, _diagnosis(self).best, order, state.load, lambda m, k: state.show(terms=m, order=k)
        )

    def tables(self) -> Mapping[str, Table]:
        state = self.state
        found = self.solved.table(state.measure, state.load, state.summation)
        name = self.solved.with_series(state.measure).name
        rows = []
        for m, coefficient in enumerate(found.coefficients.tolist()):
            entries = [float(each[m - k]) if m >= k else None for k, each in found.columns.items()]
            rows.append([m, coefficient, *entries, name, found.load])
        header = ["term", "coefficient", *(f"epsilon {k}" for k in found.columns), "measure", "load"]
        return {"Epsilon table": (header, rows)}


class TuneTab(Board):
    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self.verdict, self.digits, self.singularities = Advice(state), Digits(state), Singularities(state)
        self.coefficients, self.epsilon = Coefficients(state), EpsilonTable(state)
        self.approximants = Approximants(state)
        cards = self.digits, self.singularities, self.coefficients, self.epsilon, self.approximants
        self.shown = [self.verdict, *cards]

    def build(self) -> Viewable:
        verdict, *cards = (card.build() for card in self.shown)
        self._rows = row(*cards[:2], grow=1.25), row(*cards[2:4]), row(cards[4])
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

    def cards(self) -> Sequence[Tab]:
        return self.shown if self._rows[0].visible else []
