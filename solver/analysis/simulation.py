"""Simulate a model's own moves as a check: a run with a seed of the user's, and 95% intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.clock import Clock, Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.measures.tallies import length
from psa_explorer.solver.methods.simulation import obeys_the_laws
from psa_explorer.solver.methods.stability import check_stable
from psa_explorer.solver.models import Model
from psa_explorer.solver.simulation.following import TaggedSample, follow
from psa_explorer.solver.simulation.run import Run
from psa_explorer.solver.simulation.sample import Sample
from psa_explorer.solver.simulation.walk import FURTHEST, RanAway

_STUDENT = 2.0  # the 97.5% point for the 64 groups or more of a run
# Fewer than an answer needs, since a check that misses now and then does no harm.
_FEWEST_LOOKS = 100
# About the moves that it takes to follow one customer.
_EVENTS_EACH = 30


@dataclass(frozen=True)
class Interval:
    """A 95% confidence interval. If the run supports none, the half-width is infinite; the note says why."""

    value: float
    half_width: float
    note: str = ""


def _interval(sample: Sample | TaggedSample | None, measure: Measure, doubt: str) -> Interval:
    value, half_width = sample.interval(measure, _STUDENT) if sample else (math.nan, math.inf)
    if not doubt and half_width == math.inf:
        doubt = "The run saw too few of the events that decide this. Run it longer."
    return Interval(value, math.inf if doubt else half_width, doubt)


@np.errstate(all="ignore")
def simulate(
    model: Model,
    load: float,
    measures: Sequence[str],
    *,
    seed: int = 1,
    seconds: float | None = None,
    events: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Interval]:
    """Run for about `events` moves or for `seconds`, whichever ends first; by default two seconds.

    On one machine, the same seed and number of events give the same result.
    """
    load, wanted = checked_load(load), {name: model.measure(name) for name in measures}
    check_stable(model, load)
    most = math.inf if events is None else fields.whole("events", events, 10_000, 10**15)
    allowed = (
        fields.positive("seconds", seconds) if seconds is not None else 2 if events is None else math.inf
    )
    tallies = {
        *map(length, model.groups),
        *(tally for measure in wanted.values() for tally in measure.tallies),
    }
    run = None

    def report(share: float, _: str) -> None:
        done = run.events if run else 0
        if progress:
            progress(min(max(share, done / most), 1.0), f"Simulating: {done:,} events")

    clock = Clock(min(allowed, limits().seconds), report)
    try:
        run = Run(
            model.rule(load), load, tallies, fields.whole("seed", seed, 0, 10**15), clock, rich=most >= 10**7
        )
        run.go_on(clock.seconds, most)
    except RanAway:
        cause = f"a simulated queue grew past {FURTHEST:,}, so {load:g} looks unstable"
        raise ModelError(f"load: {cause}. Use a lower load.", "load") from None
    sample, doubt = run.sample(), ""
    if metastable := model.far_states.metastability(load):
        doubt = f"{metastable} A run from empty sees no more."
    elif sample.independent_looks < _FEWEST_LOOKS or not obeys_the_laws(model, sample):
        doubt = "The system forgets its past too slowly for so short a run. Run it longer."
    followed = {
        each: follow(
            each.system(load),
            each.kinds(load),
            load,
            each.name,
            seed,
            Clock(clock.seconds, report),
            most / _EVENTS_EACH,
        )
        for each in {each for measure in wanted.values() for each in measure.tagged_customers}
    }
    return {
        name: _interval(
            followed[next(iter(measure.tagged_customers))] if measure.tagged_customers else sample,
            measure,
            doubt,
        )
        for name, measure in wanted.items()
    }
