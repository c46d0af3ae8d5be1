"""The modified epsilon table of a measure, as in table 1 of Blanc 1990."""

from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.results.evaluation import Evaluator, Summation
from psa_explorer.solver.summation import epsilon
from psa_explorer.solver.summation.acceleration import HIGHEST_COLUMN, accelerate
from psa_explorer.solver.summation.mapping import Mapping


@dataclass(frozen=True, eq=False)
class Table:
    # The coefficients are the measure's, or those of `series_of` if it has no series. The sums and columns are always
    # the measure's.
    coefficients: Floats
    partial_sums: Floats
    # Column 2κ, from its first entry to the last term.
    columns: dict[int, Floats]
    theta: float
    G: float
    # The column that the solver would choose.
    chosen: int
    series_of: str
    # The series is in the θ of this mapping, and x is 1 at the load `scale`.
    mapping: Mapping
    scale: float
    # The load of the table. For a series in γ it is the nearest load that was solved.
    load: float


def epsilon_table(evaluator: Evaluator, measure: Measure, load: float, summation: Summation) -> Table:
    theta, mapping = (
        float(evaluator.thetas(np.array([load], float), summation)[0]),
        evaluator.mapping(summation),
    )
    parts, poles = evaluator.parts(measure, summation), evaluator.poles(measure, summation)
    terms = min(map(len, parts)) - 1
    if terms < 0:
        raise ModelError(f"terms: there are too few for {measure.name}. Use more terms.", "terms")
    parts = [series.truncated(terms) for series in parts]
    highest = min(terms, max(HIGHEST_COLUMN, summation.order or 0))
    with np.errstate(all="ignore"):
        sums = measure.combine(*(epsilon.partial_sums(series, theta) for series in parts))
        even = measure.combine(
            *(epsilon.table(s, theta, pole, highest) for s, pole in zip(parts, poles, strict=True))
        )
    return Table(
        coefficients=parts[0].coefficients,
        partial_sums=sums,
        columns={2 * k: column[2 * k :] for k, column in enumerate(even)},
        theta=theta,
        G=mapping.G,
        chosen=int(
            accelerate(parts[0], np.array([theta]), poles[0], evaluator.plateau, judged=False).columns[0]
        ),
        series_of=measure.series_of,
        mapping=mapping,
        scale=evaluator.expansion.scale,
        load=float(load),
    )
