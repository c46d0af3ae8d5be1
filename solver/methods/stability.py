"""Where stability ends. Known families say so; for rates that users type, the drift far from empty decides.

Where the drift leaves it open, the coefficients give an estimate (Blanc 1987, last remark): the mean number of
customers has a pole at the limit, so 1/(1 + E[L]) has its first zero there. But a sharp rise in the mean passes for
a pole too, so that estimate only ever stops the series, and never calls a model unstable.
"""

import math

import numpy as np

from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import ModelError, NoSeries, Unstable
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.measures.tallies import TOTAL
from psa_explorer.solver.methods.builder import SeriesBuilder
from psa_explorer.solver.methods.goals import Goal
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.summation.acceleration import accelerate
from psa_explorer.solver.summation.series import Series

_SAME_LOAD = 1e-4
_CURE_FAR_RATES = "Keep the departure rates from dying away, or add capacities."


def check_stable(model: Model, load: float, key: str = "load") -> None:
    limit, far = model.unstable_from, model.far_states
    if load < limit * (1 - 1e-14):
        return
    cure = "Choose a lower load." if key == "load" else "Lower the arrival rates, or speed up the service."
    if limit == model.stability_limit:
        parts = [f"it needs a load below {limit:.6g}.", model.stability_note if limit != 1 else "", cure]
    elif far.drains_below < 1e-9 * load:
        parts = ["no load is low enough.", model.why_unstable(load), _CURE_FAR_RATES]
    else:
        parts = [f"it needs a load below about {limit:.6g}.", model.why_unstable(load), cure]
    raise Unstable(f"{key}: at load {load:.6g} the system is unstable; {' '.join(filter(None, parts))}", key)


def find_stability(model: Model, load: float, key: str, clock: Clock) -> tuple[float, float]:
    """The stability limit, and the load at which the series meets a pole. Refuses an unstable load, blaming `key`."""
    given, far = model.stability_limit, model.far_states
    if given is not None and not model.finite and far.unstable_from < given * (1 - _SAME_LOAD):
        problem = f"stability ends near load {far.unstable_from:.5g}, not {given:g}. {far.evidence(given)}"
        raise ModelError(f"stability_limit: {problem} Lower it, or leave it out.", "stability_limit")
    check_stable(model, load, key)
    if model.finite or not model.typed_rates:
        return given or math.inf, math.inf
    # On one or two queues the faces tell all. On more, the queues can take turns to grow while every face drains.
    if far.drains_below >= far.unstable_from * (1 - _SAME_LOAD) and model.dimensions <= 2 and far.shells:
        return given or (far.drains_below if model.has_exact else far.unstable_from), math.inf
    try:
        pole, error = estimate_limit(model, clock, clock.elapsed + clock.left / 3)
    except NoSeries:
        pole, error = math.inf, 0.0
    if pole + 3 * error >= model.unstable_from * (1 - _SAME_LOAD):
        return model.unstable_from, math.inf
    # Queues that grow on the way out, and drain further on, explain a pole that is none.
    explained = 1.05 * pole < far.drains_below and far.depths(1.05 * pole, model.queues).any()
    return given or (far.drains_below if explained else pole), pole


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
