"""Taylor series round x₀ ≠ 0 for finite chains, placed until they cover the loads (Evdokimova et al., section 2).

The recurrence is the usual one, with Q(x₀) as its Q_0: one block that holds every state.
"""

import dataclasses
import math
from collections.abc import Callable, Collection

import numpy as np

from psa_explorer.solver.balance.elimination import Elimination
from psa_explorer.solver.balance.generator import Generator
from psa_explorer.solver.balance.iteration import Iteration
from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.base.clock import Clock, Tick
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.chain import Record
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.precision import DOUBLE
from psa_explorer.solver.engine.recurrence import Recurrence
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.measures.tallies import ORDER, Tally
from psa_explorer.solver.methods.goals import Stop, shortfalls
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.summation.mapping import Mapping

_MOST_POINTS = 40
# Along the whole curve a smaller error than this is not pursued, however small the value.
_NEGLIGIBLE = 1e-14


class _WholeChain:
    """A finite chain as the recurrence sees it round x₀."""

    phases, in_lines = 1, False

    def __init__(
        self, generator: Generator, centre: float, equations: Elimination | Iteration, guess: Floats
    ) -> None:
        self.counts, self._states, self.vectors = generator.counts, generator.states, generator.degree + 1
        self._slopes = [generator.derivative(centre, k) for k in range(1, self.vectors)]
        self._orders, self._equations, self._guess = generator.orders, equations, guess

    def cells(self, order: int) -> int:
        return len(self.counts)

    def whole_states(self, cells: slice) -> Ints:
        return self._states[cells]

    def orders(self, cells: slice) -> Ints:
        return self._orders[cells]

    def room(self) -> int:
        return len(self.counts)

    def solve_term(self, work: Floats, term: int, tick: Tick, record: Record) -> int:
        u, *shifted = work[:, 0, : len(self.counts)]
        if term == 0:
            u[:] = self._equations.stationary(self._guess)
        else:
            inflows = [slope @ y for slope, y in zip(self._slopes, shifted, strict=True)]
            u[:] = self._equations.solve(-np.sum(inflows, axis=0))
        tick()
        return len(self.counts)


class Expander:
    """Makes Taylor expansions of one chain, each warm-started from its nearest neighbour."""

    def __init__(
        self, model: Model, generator: Generator, tallies: Collection[Tally], request: Request, clock: Clock
    ) -> None:
        self.model, self.generator, self.request, self.clock = model, generator, request, clock
        self._columns = Columns(model.groups, [*tallies, ORDER])
        self._jacobi = request.iteration == "jacobi"
        self.eliminating = generator.suits_elimination() and not self._jacobi
        self.tolerance = max(10.0 ** -(request.digits + 4), 1e-13)
        # For each centre: U_0, and the slope of its logarithm against that of x.
        self._known: dict[float, tuple[Floats, Floats | float]] = {}

    def _guess(self, centre: float) -> Floats:
        if not self._known:
            return np.ones(self.generator.size)
        nearest = min(self._known, key=lambda x: abs(math.log(x / centre)))
        start, slope = self._known[nearest]
        return np.asarray(start * np.exp(np.clip(slope * math.log(centre / nearest), -8, 8)) + 1e-300)

    def expand(self, centre: float, terms: int, plain: bool = False) -> Expansion:
        """In θ = (x − x₀)/(x + x₀), which sends the left half plane out of the unit disc; or plainly in x − x₀."""
        expansion = self._expand(centre, terms, plain)
        if not expansion.converged and self.turn_to_elimination():
            return self._expand(centre, terms, plain)
        return expansion

    def turn_to_elimination(self) -> bool:
        """Switch from iteration, which is faster, to elimination, which is more exact. False if that cannot be done."""
        if self.eliminating or self._jacobi or self.clock.left < 0 or not self.generator.suits_elimination(4):
            return False
        self.eliminating = True
        return True

    def _expand(self, centre: float, terms: int, plain: bool) -> Expansion:
        matrix, clock, scale = self.generator.derivative(centre, 0), self.clock, self.model.finite_scale
        equations: Elimination | Iteration = (
            Elimination(matrix)
            if self.eliminating
            else Iteration(matrix, self.tolerance, self._jacobi, clock.until())
        )
        del matrix
        mapping = Mapping(centre, 0.0, centre) if plain else Mapping(2 * centre, 1.0, centre)
        chain = _WholeChain(self.generator, centre, equations, self._guess(centre))
        recurrence = Recurrence(chain, mapping, self._columns, DOUBLE)
        load = self.model.variable.load_at(centre, scale)
        for term in range(terms + 1):
            clock.text = f"Expanding round load {load:.3g}: term {term} of {terms}"
            recurrence.extend(term, clock.tick)
            if term == 0 and equations.converged:
                start = np.maximum(recurrence.last_term(), 1e-300)
                self._known[centre] = start, 0.0
            elif term == 1 and centre in self._known:
                self._known[centre] = (
                    start,
                    np.clip(recurrence.last_term() / start * centre / mapping.a, -99, 99),
                )
            if recurrence.overflowed or not equations.converged or (clock.left < 0 and not self.eliminating):
                break
        expansion = recurrence.expansion(scale, self.generator.size)
        # If a later term failed, the earlier ones are still sound.
        sound = max(expansion.terms - (not equations.converged), 0)
        return dataclasses.replace(
            expansion,
            residue=np.array(equations.residues),
            rounding=equations.rounding if sound else equations.first_rounding,
            converged=equations.converged or expansion.terms > 0,
            iterations=equations.iterations,
        ).truncated(sound)


class _Coverage:
    """For each load, the least shortfall of any expansion so far, in its worst measure."""

    def __init__(
        self, model: Model, measures: list[Measure], loads: Floats, digits: int, floor: float
    ) -> None:
        self.model, self.measures, self.digits, self.floor = model, measures, digits, floor
        self.loads = loads[np.argsort(model.variable.x(loads, model.finite_scale))]
        self.x = model.variable.x(self.loads, model.finite_scale)
        self._short = np.full((len(measures), len(loads)), np.inf)

    def add(self, expansion: Expansion, margin: float) -> None:
        evaluator, open_ = Evaluator(self.model, expansion, math.inf), self.open
        for short, measure in zip(self._short, self.measures, strict=True):
            found = evaluator.best(measure, self.loads[open_])
            here = np.where(found.errors <= self.floor, 0, margin * shortfalls(found, measure, self.digits))
            short[open_] = np.minimum(short[open_], here)
        self._short[:, self.x == expansion.mapping.centre] = 0  # nothing does better than its own expansion

    def misses(self, expansion: Expansion, index: int) -> bool:
        evaluator, load = Evaluator(self.model, expansion, math.inf), self.loads[index : index + 1]
        return any(shortfalls(evaluator.best(m, load), m, self.digits)[0] > 1 for m in self.measures)

    @property
    def open(self) -> Flags:
        return np.asarray(self._short.max(axis=0) > 1)


def place(
    expander: Expander,
    found: list[Expansion],
    measures: list[Measure],
    loads: Floats,
    curve: Floats,
    added: Callable[[], None],
) -> Stop:
    """Add expansions to `found`: at each of `loads` that none reaches, then along `curve` from the series at 0."""
    model, request, clock = expander.model, expander.request, expander.clock
    terms = request.terms or (30 if expander.eliminating else 20)
    for wanted, marching in ((loads, len(loads) > 2 * terms), (curve, True)):
        least = _NEGLIGIBLE if expander.eliminating else 30 * expander.tolerance
        floor = least if wanted is curve else 0
        coverage, reach = _Coverage(model, measures, wanted, request.digits, floor), 0.2
        margin = 2 if wanted is curve else 1  # for the loads between those of the grid
        for expansion in found:
            coverage.add(expansion, margin)
        while coverage.open.any():
            if clock.left < 0 or (marching and len(found) > _MOST_POINTS + len(loads)):
                return "time" if clock.left < 0 else "terms"
            first = int(np.argmax(coverage.open))
            run = np.append(coverage.open[first:], False).argmin()
            x, end = coverage.x[first], coverage.x[first + run - 1]
            centre = min(x * math.exp(0.85 * reach), math.sqrt(x * end)) if marching and run > 1 else x
            # A lone load needs no series round it: its own first term is the answer.
            length = terms if marching or len(curve) or request.terms else 0
            found.append(expander.expand(float(centre), length))
            # An iteration's error is absolute, so a tiny probability may need elimination for its digits.
            if wanted is loads and centre == x and coverage.misses(found[-1], first):
                if expander.turn_to_elimination():
                    found[-1] = expander.expand(float(centre), length)
            coverage.add(found[-1], margin)
            added()
            clock.fraction = 1 - coverage.open.mean() if wanted is curve or not len(curve) else 0
            covered = coverage.x[first + np.append(coverage.open[first:], True).argmax() - 1]
            reach = reach / 2 if coverage.open[first] else max(math.log(covered / x) / 2, 0.02)
            reach = reach if reach > 0.01 else 0
    return "digits"
