"""Estimate the stability limit from the coefficients (Blanc 1987, last remark).

The mean number of customers has a pole at the limit, so 1/(1 + E[L]) has its first zero there.
"""

import math

import numpy as np

from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.measures.tallies import TOTAL
from psa_explorer.solver.methods.builder import SeriesBuilder
from psa_explorer.solver.methods.goals import Goal
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.summation.acceleration import accelerate
from psa_explorer.solver.summation.series import Series


def check_stable(model: Model, limit: float, load: float, key: str = "load") -> None:
    if load >= limit * (1 - 1e-14):
        cure = (
            "Choose a lower load." if key == "load" else "Lower the arrival rates, or speed up the service."
        )
        about = "" if model.stability_limit == limit else "about "
        note = (
            model.stability_note
            if model.stability_limit == limit
            else "That limit is an estimate, taken from the coefficients."
        )
        raise ModelError(
            f"{key}: at load {load:.6g} the system is unstable; it needs a load below {about}{limit:.6g}. "
            + (f"{note} {cure}" if limit != 1 or about else cure),
            key,
        )


def stability_limit(model: Model, load: float, key: str, clock: Clock) -> float:
    """The model's limit, or an estimate of it. Refuses a load that is not below it, and blames `key`."""
    limit = model.stability_limit
    check_stable(model, limit or math.inf, load, key)
    if model.typed_rates and not model.finite:
        found, error = estimate_limit(model, clock, clock.seconds / 3)
        if limit is not None and found + 3 * error < limit * (1 - 1e-4):
            problem = f"the coefficients show that stability ends near load {found:.5g}, not {limit:g}."
            raise ModelError(f"stability_limit: {problem} Lower it, or leave it out.", "stability_limit")
        limit = limit or found
        check_stable(model, limit, load, key)
    assert limit is not None
    return limit


def _limit_in(model: Model, expansion: Expansion) -> tuple[float, float]:
    """The limit and its error. If none is seen: how far the series reaches, and infinity."""
    evaluator = Evaluator(model, expansion, math.inf)
    found = [_first_zero(evaluator, 1 / (1 + evaluator.means.mean(TOTAL)))]
    if 4 < (k := model.onset // 2) < expansion.terms / 2:
        # Past a bottleneck the pole is too faint to see in the mean, but the tail still stops falling there.
        found.append(
            _first_zero(
                evaluator,
                evaluator.means.mean(TOTAL, lambda n: n == k) / evaluator.means.mean(TOTAL, lambda n: n >= k),
            )
        )
    (zero, error), (other, doubt) = found[0], found[-1]
    return (
        (other, doubt)
        if doubt < math.inf and (error == math.inf or other + doubt < zero - error)
        else (zero, error)
    )


def _first_zero(evaluator: Evaluator, series: Series) -> tuple[float, float]:
    model, expansion = evaluator.model, evaluator.expansion
    loads, error = expansion.scale * np.geomspace(1e-3, 1e3, 121), math.inf
    for _ in range(4):
        values, truncation, rounding, _ = accelerate(
            series, evaluator.thetas(loads), 0, model.plateau, evaluator.means.gain
        )
        errors = truncation + rounding
        doubtful = np.flatnonzero(~(values > errors))
        if not len(doubtful) or doubtful[0] == 0:
            return float(loads[-1 if not len(doubtful) else 0]), math.inf
        low = doubtful[0] - 1
        beyond = np.flatnonzero(values[low : low + 5] < -errors[low : low + 5])
        if not len(beyond):
            break
        high = low + beyond[0]
        error = loads[high] - loads[low]
        zero = loads[low] + error * values[low] / (values[low] - values[high])
        loads = np.linspace(loads[low], loads[high], 33)
    return float(loads[low] if math.isinf(error) else zero), float(error)


def estimate_limit(model: Model, clock: Clock, deadline: float) -> tuple[float, float]:
    """The limit and its error; an infinite limit if the series shows none."""
    scale = model.load
    # The rates may be in any unit, so start from the radius of the plain series.
    for _ in range(4):
        sizes = SeriesBuilder(model, scale, (), clock, 10, 0.0).run([Goal(lambda _: 0, math.inf)])[0].sizes
        terms = np.flatnonzero(sizes)[-1]
        if not terms or 0.3 < (growth := sizes[terms] ** (1 / terms)) < 3:
            break
        scale /= growth
    onset = model.onset if model.onset < 1000 else 0

    def shortfall(expansion: Expansion) -> float:
        zero, error = _limit_in(model, expansion)
        if expansion.terms < onset + 30:
            return math.inf
        return 0 if expansion.terms > onset + 90 else error / (1e-5 * zero)

    for rounds_left in (3, 2, 1):
        until = clock.elapsed + (deadline - clock.elapsed) / min(rounds_left, 2)
        expansion, _ = SeriesBuilder(model, scale, (), clock, None, None).run([Goal(shortfall, until, onset)])
        zero, error = _limit_in(model, expansion)
        if error < 1e-4 * zero or 0.8 < zero / scale < 1.25 or zero >= 999 * scale:
            break
        scale = zero
    return (math.inf, 0.0) if math.isinf(error) else (float(f"{zero:.10g}"), error)
