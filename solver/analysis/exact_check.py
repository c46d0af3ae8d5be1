"""Exact values, where theory has them, as a check on the other methods."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from psa_explorer.solver.methods.exact import Exact
from psa_explorer.solver.results.estimate import Estimate, statuses
from psa_explorer.solver.solved import Solved


@np.errstate(all="ignore")
def beside_exact(solved: Solved, names: Iterable[str], load: float) -> dict[str, tuple[Estimate, Estimate]]:
    """For each measure that has a formula: the best that the other methods give, and the exact value."""
    if not solved.model.has_exact:
        return {}
    exact, found = Exact(solved.model, solved.stability_limit), {}
    first, *others = (
        replace(
            each, stand_ins=[method for method in each.stand_ins if not isinstance(method, Exact)], others=()
        )
        for each in solved.solves
    )
    without = replace(first, others=others)
    for name in names:
        values = exact.values(solved.model.measure(name), np.array([load], float))
        if (status := statuses(values.values, values.errors, solved.digits)[0]) != "unreliable":
            truth = Estimate(float(values.values[0]), float(values.errors[0]), status, method="exact")
            found[name] = without.estimate(name, load), truth
    return found
