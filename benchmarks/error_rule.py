"""Fit the error rule of solver/summation/fitted_error.py, or hold it against models that it has not seen.

python -m benchmarks.error_rule fit  [--samples FOLDER]
python -m benchmarks.error_rule test [--samples FOLDER] [--show]
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.short_series import GROUPS, Sample, sample, stored_sample
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.measures.formula import identity, root
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.results.estimate import statuses
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.summation.approximants import relative
from psa_explorer.solver.summation.fitted_error import Signs

FITTED_ON, HELD_OUT = range(300), range(300, 550)
QUANTILE = 0.999
# The corner of the loss is rounded over this much of the logarithm, so that no few rows decide the fit.
_SOFTNESS = 0.15
# Past this scatter no value is given anyway.
_WIDEST = 0.5
# Wide models seldom reach more terms than these, so the fit also sees two series of each model cut that short.
_FEW_TERMS = (10, 13)


def _rows(found: Sample) -> Iterator[Floats]:
    """The signs and the true relative error, wherever the rule applies and the truth is sharper than the scatter."""
    model, loads = model_from_dict(found.keys), np.array(list(found.truths))
    shortened = zip(found.series[1:], _FEW_TERMS, strict=False)
    cut = [expansion.truncated(terms) for expansion, terms in shortened if expansion.terms > terms]
    for expansion in [*found.series, *cut]:
        evaluator = Evaluator(model, expansion, found.limit)
        for name in found.truths[loads[0]]:
            measure = model.measure(name)
            if measure.combine not in (identity, root):
                continue
            truth, doubt = np.array([found.truths[load][name] for load in loads]).T
            if measure.combine is root:
                truth, doubt = truth**2, doubt * (2 * truth + doubt)
            [summed] = evaluator.sums(measure, loads)
            at = evaluator.fitted_at(measure, 0, loads, summed)
            if at.any():
                signs, values = evaluator.signs(measure, 0, loads, summed, at), summed.values[at]
                usable = (doubt[at] < signs.latest * abs(values)) & (signs.latest < _WIDEST)
                yield from np.array([*signs, relative(values - truth[at], values)]).T[usable]


def quantile_regression(x: Floats, y: Floats, quantile: float) -> Floats:
    """The intercept and slopes of the plane that this share of the y lies under."""
    centre, spread = x.mean(axis=0), x.std(axis=0)
    design = np.column_stack([np.ones(len(y)), (x - centre) / spread])

    def loss(line: Floats) -> tuple[float, Floats]:
        above = (y - design @ line) / _SOFTNESS
        total = (np.logaddexp(0, above) - (1 - quantile) * above).sum()
        return total, design.T @ (1 - quantile - expit(above)) / _SOFTNESS

    line = minimize(loss, np.linalg.lstsq(design, y, rcond=None)[0], jac=True).x
    slopes = line[1:] / spread
    return np.array([line[0] - slopes @ centre, *slopes])


def fit(samples: Iterable[Sample]) -> None:
    rows = np.array([row for each in samples if each.series for row in _rows(each)])
    logs = np.log(rows)
    intercept, *powers = quantile_regression(logs[:, :-1], logs[:, -1], QUANTILE)
    print(f"From {len(rows):,} sums, with the powers of {', '.join(Signs._fields)}:")
    print(f"FACTOR, POWERS = {np.exp(intercept):.3g}, ({', '.join(f'{power:.3f}' for power in powers)})")


@dataclass(frozen=True)
class Figures:
    estimates: int
    given: float
    # As in benchmarks/calibration.py: the claims that the truth is sharp enough to check, or shows to be wrong.
    claims: int
    covered: float
    worst_shortness: float
    median_ratio: float


def trials(found: Sample, cautious: bool, show: bool = False) -> Iterator[tuple[float, float, float]]:
    """For each estimate: its stated error, or NaN if it is unreliable; its true error; the doubt in that."""
    model, loads = model_from_dict(found.keys), np.array(list(found.truths))
    for expansion in found.series:
        evaluator = Evaluator(model, expansion, found.limit, cautious=cautious)
        for name in found.truths[loads[0]]:
            best = evaluator.best(model.measure(name), loads)
            for load, value, error, status in zip(
                loads, best.values, best.errors, statuses(best.values, best.errors, 6), strict=True
            ):
                truth, doubt = found.truths[load][name]
                stated = np.nan if status == "unreliable" else error
                if show and abs(value - truth) > stated + doubt:
                    print(
                        f"{found.seed} {found.group} {model.family}, {expansion.terms} terms, load {load}: {name} "
                        f"is {truth:.10g}, not {value:.10g} ± {error:.2g} ({abs(value - truth) / error:.2g} times)"
                    )
                yield stated, abs(value - truth), doubt


def figures(samples: Iterable[Sample], cautious: bool = False, show: bool = False) -> Figures:
    stated, miss, doubt = np.array([row for each in samples for row in trials(each, cautious, show)]).T
    with np.errstate(all="ignore"):
        shortness = np.maximum(miss - doubt, 0) / np.maximum(stated, 1e-300)
        checked = (stated >= 10 * doubt) | (shortness > 1)
        ratios = stated / np.maximum(miss, 1e-300)
    return Figures(
        len(stated),
        float(np.mean(~np.isnan(stated))),
        int(checked.sum()),
        float(np.mean(shortness[checked] <= 1)),
        float(np.nanmax(shortness)),
        float(np.median(ratios[checked])),
    )


def test(samples: list[Sample], show: bool) -> None:
    print(
        "| Group | Models | Estimates | Rule | Given a value | Claims checked | Covered | Worst true/stated "
        "| Median stated/true |\n|---|---|---|---|---|---|---|---|---|"
    )
    for group in dict.fromkeys(GROUPS):
        its = [each for each in samples if each.group == group and each.series]
        for rule, cautious in (("cautious", True), ("fitted", False)):
            f = figures(its, cautious, show and not cautious)
            print(
                f"| {group} | {len(its)} | {f.estimates:,} | {rule} | {f.given:.1%} | {f.claims:,} | {f.covered:.2%} "
                f"| {f.worst_shortness:.2g} | {f.median_ratio:,.0f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=("fit", "test"))
    parser.add_argument("--samples", type=Path, help="keep the series and true values in this folder")
    parser.add_argument("--show", action="store_true", help="list what falls short")
    args = parser.parse_args()
    seeds = FITTED_ON if args.task == "fit" else HELD_OUT
    samples = (stored_sample(seed, args.samples) if args.samples else sample(seed) for seed in seeds)
    if args.task == "fit":
        fit(samples)
    else:
        test(list(samples), args.show)


if __name__ == "__main__":
    main()
