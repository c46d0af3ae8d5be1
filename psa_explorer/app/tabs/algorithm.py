"""The Algorithm tab: how the first terms of the page's series are found."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card
from psa_explorer.export.tables import Table
from psa_explorer.layouts.lattice.names import state_name
from psa_explorer.layouts.lattice.view import LatticeView
from psa_explorer.layouts.words import subject
from psa_explorer.solver.analysis.steps import Steps, first_steps, series_scale
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model

_FIRST_TERM = 2


def _is_place(kept: list[int]) -> bool:
    return len(kept) == 4 and all(type(n) is int and 0 <= n < 2**15 for n in kept)


class AlgorithmTab(Card[LatticeView]):
    """The link keeps the chosen term and state. Until the user chooses, the term is the sidebar's number of terms."""

    watches: ClassVar[frozenset[str]] = frozenset({"solved", "load", "G", "terms"})

    def __init__(self, state: PageState) -> None:
        super().__init__(state, LatticeView())
        self.view.param.watch(lambda _: state.remember("lattice", self.view.place), "moved")
        self._asked: tuple[Model, float, float] | None = None
        self._ready = False

    def update(self, changed: frozenset[str]) -> None:
        model = self.solved.model
        # The plain series is the easiest to follow, so only a G that the user has set counts.
        asked = model, series_scale(model, self.state.load), 0.0 if model.finite else self.state.G or 0.0

        def work(progress: Progress) -> Steps | str:
            try:
                return first_steps(*asked, progress)
            except ModelError as error:
                return str(error)

        if asked != self._asked:
            if self._asked and self._asked[0].family != model.family:  # its states mean something else
                self.state.remember("lattice", None)
            self._asked, self._ready = asked, False
            self.later(work, self._show)
        elif self._ready and self.view.steps and "terms" in changed:
            self._show(self.view.steps)

    def _show(self, steps: Steps | str) -> None:
        self._ready = True
        if isinstance(steps, str):
            return self.view.refuse(f"There is no lattice to show. {steps}")
        place: list[int] = self.recall("lattice", [], _is_place)
        term, *state = place or [self.state.terms or _FIRST_TERM]
        self.view.present(steps, term, state)

    def subject(self) -> str:
        return subject(self.basis.solved.model, f"the coefficients of term {self.view.term}")

    def tables(self) -> Mapping[str, Table]:
        if (steps := self.view.steps) is None:
            return {}
        rows = [
            [state_name(steps, state), *values] for state, values in enumerate(steps.coefficients.T.tolist())
        ]
        header = ["state", *(f"term {r}" for r in range(steps.terms + 1))]
        return {"Lattice": (header, rows[: steps.reached(steps.terms)])}
