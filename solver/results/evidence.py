"""The approximants that a measure's error rests on, for showing."""

from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.results.estimate import statuses
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.summation.approximants import KINDS, WINDOW, approximants, useful_terms


@dataclass(frozen=True, eq=False)
class Evidence:
    # The series' own answer, whether or not another method has a better one.
    value: float
    error: float
    # Whether the fitted rule judged any part, and then how many times wider the mean queue lengths scatter.
    fitted: bool
    related: float
    # For each kind of approximant that the rule watches, the measure after each of these terms.
    terms: Ints
    kinds: dict[str, Floats]

    @property
    def claimed(self) -> bool:
        return statuses(np.array([self.value]), np.array([self.error]), 1) != ["unreliable"]


def evidence(evaluator: Evaluator, measure: Measure, load: float) -> Evidence:
    loads, parts = np.array([load], float), evaluator.parts(measure)
    related = [
        float(evaluator.signs(measure, i, loads, found, at).related[0])
        for i, found in enumerate(evaluator.sums(measure, loads))
        if (at := evaluator.fitted_at(measure, i, loads, found)).any()
    ]
    useful, last = min(map(useful_terms, parts)), min(map(len, parts)) - 1
    if last < 0:
        return Evidence(np.nan, np.inf, False, 1.0, np.zeros(0, int), {})
    # The cautious rule watches the diagonal alone, over the last half of the terms.
    count = min(WINDOW if related else max(useful // 2, WINDOW) + 1, useful + 1)
    with np.errstate(all="ignore"):
        entries = measure.combine(
            *(
                approximants(series, evaluator.thetas(loads), pole, count)[0]
                for series, pole in zip(parts, evaluator.poles(measure), strict=True)
            )
        )
    best = evaluator.best(measure, loads)
    return Evidence(
        value=float(best.values[0]),
        error=float(best.errors[0]),
        fitted=bool(related),
        related=max(related, default=1.0),
        terms=last - np.arange(count),
        kinds=dict(zip(KINDS if related else KINDS[:1], entries, strict=False)),
    )
