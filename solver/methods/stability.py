"""Where stability ends. Known families say so; for rates that users type, the drift far from empty decides.

Where the drift leaves it open, the coefficients give an estimate (Blanc 1987, last remark): the mean number of
customers has a pole at the limit, so 1/(1 + E[L]) has its first zero there. But a sharp rise in the mean passes for
a pole too, so that estimate only ever stops the series, and never calls a model unstable.
"""

import math
from fractions import Fraction

import numpy as np

from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import NoSeries, Unstable
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.tallies import TOTAL
from psa_explorer.solver.methods.builder import SeriesBuilder
from psa_explorer.solver.methods.goals import Goal
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.stability.far_states import DRIFT_PRECISION
from psa_explorer.solver.summation.acceleration import accelerate
from psa_explorer.solver.summation.series import PowerSeries

_SAME_LOAD = 1e-4
# A limit that was typed with six digits is replaced by ours, but needs no warning.
_SIX_DIGITS = 5e-6
_CURE_FAR_RATES = "Keep the departure rates from dying away, or add capacities."


def check_stable(model: Model, load: float, key: str = "load", found: float | None = None) -> None:
    """`found` is the limit that a solve arrived at. It goes before a typed one."""
    limit, far = model.unstable_from, model.far_states
    if found is not None and model.typed_limit:
        limit = found if found == model.typed_limit else far.unstable_from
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
    """The stability limit, and the load at which the series meets a pole. Refuses an unstable load, blaming `key`.

    A typed limit is used only if neither the drift nor the coefficients contradict it.
    """
    if model.finite or not model.typed_rates:
        check_stable(model, load, key)
        return model.stability_limit or math.inf, math.inf
    check_stable(model, load, key, found=math.inf)
    limit, pole = _by_drift(model, clock) if model.drift_decides else _by_coefficients(model, clock)
    check_stable(model, load, key, found=limit)
    return limit, pole


def _pole(model: Model, clock: Clock) -> tuple[float, float]:
    try:
        return estimate_limit(model, clock, clock.elapsed + clock.left / 3)
    except NoSeries:
        return math.inf, 0.0


def _by_drift(model: Model, clock: Clock) -> tuple[float, float]:
    typed, far = model.typed_limit, model.far_states
    own = far.drains_below if model.has_exact else far.unstable_from
    if typed and math.isclose(typed, own, rel_tol=DRIFT_PRECISION):
        return typed, math.inf
    if typed and typed < own * (1 + _SAME_LOAD) and not model.has_exact:
        # The drift comes from truncated chains and may be a little off, so the coefficients have a say.
        pole, error = _pole(model, clock)
        if abs(pole - typed) < min(3 * error, 0.1 * abs(pole - own)):
            return typed, math.inf
    return own, math.inf


def _by_coefficients(model: Model, clock: Clock) -> tuple[float, float]:
    typed, far = model.typed_limit, model.far_states
    pole, error = _pole(model, clock)
    if typed and not math.isclose(typed, far.unstable_from, rel_tol=DRIFT_PRECISION):
        sides_with_drift = abs(pole - far.unstable_from) < 0.1 * abs(pole - typed)
        if typed > far.unstable_from or typed < pole - 3 * error < math.inf or sides_with_drift:
            typed = None
    if pole + 3 * error >= (known := typed or far.unstable_from) * (1 - _SAME_LOAD):
        return known, math.inf
    return typed or (far.drains_below if _is_a_sharp_rise(model, pole) else pole), pole


def _is_a_sharp_rise(model: Model, pole: float) -> bool:
    """Queues that grow on the way out, and drain further on, explain a pole that is none."""
    far = model.far_states
    return bool(1.05 * pole < far.drains_below and far.depths(1.05 * pole, model.queues).any())


def typed_limit_warning(model: Model, limit: float, pole: float) -> str:
    """A warning if the limit and pole from `find_stability` contradict the model's own limit. Otherwise empty."""
    typed = model.typed_limit
    if not typed:
        return ""
    given, cure = f"The model gives stability_limit = {typed:.10g}", "Correct that key, or leave it out."
    if limit == math.inf:
        return f"{given}, but its queues drain at every load. Leave that key out."
    if not math.isclose(typed, limit, rel_tol=_SIX_DIGITS):
        return f"{given}, but stability ends at about load {limit:.7g}, which is used instead. {cure}"
    if pole < limit and not _is_a_sharp_rise(model, pole):
        return (
            f"{given}, but the coefficients suggest that stability ends near load {pole:.4g}. Check that key."
        )
    return ""


def _is_exact(limit: float, drift: float) -> bool:
    """Whether a limit that the drift confirms is exact: a simple fraction, a short decimal, or typed in full."""
    if math.isclose(limit, Fraction(limit).limit_denominator(1000), rel_tol=1e-15):
        return True
    short, full = float(f"{limit:.7g}") == limit, float(f"{limit:.14g}") != limit
    return (short or full) and math.isclose(limit, drift, rel_tol=1e-12)


def error_of_limit(model: Model, expansion: Expansion) -> float:
    """The relative distance that may lie between the load at which θ = 1 and the true stability limit."""
    limit, far = expansion.scale, model.far_states
    by_drift = math.isclose(limit, far.unstable_from, rel_tol=DRIFT_PRECISION)
    if by_drift and _is_exact(limit, far.drains_below):
        return 0.0
    zero, error = _limit_in(model, expansion)
    if by_drift and error < math.inf:  # two independent methods, so their difference measures the error
        return max(2 * abs(zero / limit - 1), DRIFT_PRECISION / 2)
    return (abs(zero - limit) + error) / limit


def _limit_in(model: Model, expansion: Expansion) -> tuple[float, float]:
    """The stability limit that a series shows, and its error.

    If it shows none, this gives the highest load that the series reaches, with an infinite error.
    """
    evaluator = Evaluator(model, expansion, math.inf)
    found = [_first_zero(evaluator, 1 / (1 + evaluator.means.mean(TOTAL)))]
    if 4 < (k := model.threshold) < expansion.terms / 2:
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


def _first_zero(evaluator: Evaluator, series: PowerSeries) -> tuple[float, float]:
    loads, error = evaluator.expansion.scale * np.geomspace(1e-3, 1e3, 121), math.inf
    for _ in range(4):
        values, truncation, rounding, _ = accelerate(
            series, evaluator.thetas(loads), 0, evaluator.plateau, evaluator.means.gain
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
        sizes = SeriesBuilder(model, scale, (), clock, 10, 0.0).run([Goal(math.inf)])[0].sizes
        terms = np.flatnonzero(sizes)[-1]
        if not terms or 0.3 < (growth := sizes[terms] ** (1 / terms)) < 3:
            break
        scale /= growth
    onset = 2 * model.threshold if model.threshold < 500 else 0

    def shortfall(expansion: Expansion) -> float:
        zero, error = _limit_in(model, expansion)
        if expansion.terms < onset + 30:
            return math.inf
        return 0 if expansion.terms > onset + 90 else error / (1e-5 * zero)

    for rounds_left in (3, 2, 1):
        until = clock.elapsed + (deadline - clock.elapsed) / min(rounds_left, 2)
        goal = Goal(until, shortfall, lambda _: onset)
        expansion, _ = SeriesBuilder(model, scale, (), clock, None, None).run([goal])
        zero, error = _limit_in(model, expansion)
        if error < 1e-4 * zero or 0.8 < zero / scale < 1.25 or zero >= 999 * scale:
            break
        scale = zero
    return (math.inf, 0.0) if math.isinf(error) else (float(f"{zero:.10g}"), error)
