"""What limits an estimate's digits, and what to try, in a sentence."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psa_explorer.solver.analysis.diagnostics import Diagnosis, believed_digits, has_series, position
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.results.estimate import METHODS, Estimate
from psa_explorer.solver.results.evaluation import AUTO, Summation
from psa_explorer.solver.solved import Solved


@dataclass(frozen=True)
class Advice:
    """What limits accuracy and what to try; `change` holds the settings that would try it."""

    status: str
    text: str
    action: str = ""
    change: dict[str, Any] | None = None


def _count(digits: int) -> str:
    return f"{digits} digit{'s' * (digits != 1)}" if digits else "no digit"


def advice(solved: Solved, name: str, load: float, summation: Summation = AUTO) -> Advice:
    estimate, best = solved.estimate(name, load, summation), solved.estimate(name, load)
    now, most = believed_digits(estimate), believed_digits(best)
    if not has_series(solved, name, load):
        source = f"The answer comes from {METHODS[best.method]}." if best.error is not None else best.note
        return Advice(best.status, f"There is no series here, and so nothing to tune. {source}")
    if other := solved.model.measure(name).shown_as:
        text = (
            f"It has no series of its own, so G, order and terms leave it as it is. The cards show {other}."
        )
        return Advice(
            best.status,
            f"{text} {best.note}".strip(),
        )
    if now < most and summation != AUTO:
        return _blame_settings(solved, name, load, summation, estimate, most)
    diagnosis = Diagnosis(solved, name, load)
    sources = diagnosis.evaluator.best(diagnosis.measure, np.array([diagnosis.load]))
    rounding, terms = bool(sources.rounding[0] > sources.truncation[0]), diagnosis.evaluator.expansion.terms
    more = min(max(round(1.5 * solved.terms), solved.terms + 10), limits().terms)
    extend = (f"Use {more} terms", {"terms": more}) if more > solved.terms else ("", None)
    status, has = estimate.status, f"{_count(now).capitalize()} {'are' if now > 1 else 'is'} believed"
    if best.error is not None and abs(best.value) <= best.error < 1e-12:
        return Advice(
            status, "The value is zero to within rounding, so it has no significant digits to gain."
        )
    if best.error is not None and best.method != "series":
        source = METHODS[best.method]
        return Advice(
            status,
            f"{has}, from {source}, since the series falls short here: try a lower load to see it work.",
        )
    if best.error is None and (why := solved.series.blind_at(load)):
        return Advice(status, why)
    if not diagnosis.evaluator.expansion.converged:
        return Advice(
            status, f"{has}: the iteration behind this expansion did not converge, so allow more seconds."
        )
    if not math.isclose(diagnosis.load, load) and believed_digits(diagnosis.best) > now:
        text = (
            f"{has}, limited by interpolation between solved loads: load {diagnosis.load:.6g} has a series "
            "of its own."
        )
        return Advice(status, text, "Go to that load", {"load": diagnosis.load})
    if rounding and solved.model.solver.get("G") is not None and now < solved.digits:
        return Advice(
            status,
            f"{has}, limited by rounding at the G that the model file fixes: take that G out of the file.",
        )
    if rounding:
        cure = (
            "so nothing is left to tune"
            if status == "converged"
            else "which more terms will not cure: try a lower load"
        )
        return Advice(status, f"{has}, limited by rounding, {cure}.")
    cause = f"limited by cutting the series off after {terms} terms"
    if status != "converged" and solved.stop in ("time", "forecast", "memory"):
        lacking, cure = (
            ("memory", "give the server more memory")
            if solved.stop == "memory"
            else ("time", "allow more seconds in the model file")
        )
        return Advice(status, f"{has}, {cause}, when the {lacking} ran out: try a lower load, or {cure}.")
    cure = (
        f"enough for the {solved.digits} asked for, and more terms would give more"
        if status == "converged"
        else "try more terms"
    )
    return Advice(status, f"{has}, {cause}: {cure}.", *extend)


def _blame_settings(
    solved: Solved, name: str, load: float, summation: Summation, estimate: Estimate, most: int
) -> Advice:
    """Find the setting that costs the most digits, and advise making it automatic."""
    now = believed_digits(estimate)
    chosen = {key: auto for key, auto in vars(AUTO).items() if getattr(summation, key) != auto}
    gains = {
        key: believed_digits(solved.estimate(name, load, replace(summation, **{key: auto})))
        for key, auto in chosen.items()
    }
    key = max(gains, key=lambda key: gains[key])
    has = f"{_count(now).capitalize()} {'are' if now > 1 else 'is'} believed"
    if gains[key] <= now:
        text = f"{has}, limited by the chosen settings together: on auto there are {most}."
        return Advice(estimate.status, text, "Set all to auto", chosen)
    diagnosis = Diagnosis(solved, name, load, summation)
    plane = diagnosis.plane()
    if key == "order" and not plane.converges and plane.nearest is not None:
        cause = (
            f"since the singularity at {position(plane.nearest)} makes the sums diverge, and epsilon order "
            f"{summation.order} cannot undo that"
        )
    elif key == "G":
        small = (summation.G or 0) < solved.G or not plane.converges
        cause = f"since at G = {summation.G:g} the " + (
            "coefficients grow too fast" if small else "series converges slowly"
        )
    else:
        cause = {
            "order": f"limited by epsilon order {summation.order}",
            "terms": f"limited by using only {summation.terms} terms",
            "pole": "since the pole at the stability limit is not extrapolated",
        }[key]
    action = {
        "G": "Set G to auto",
        "order": "Set the order to auto",
        "terms": "Use all terms",
        "pole": "Extrapolate the pole",
    }[key]
    text = f"{has}, {cause}: {action[0].lower() + action[1:]} for {gains[key]}."
    return Advice(estimate.status, text, action, {key: chosen[key]})
