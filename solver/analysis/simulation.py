"""Simulate a model's own moves, as a check that shares nothing else with the series.

Each visit to a state counts for its expected length, which has less variance than a drawn one. The run is
cut into batches, and the jackknife over them gives an interval for any measure, sd and corr included.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.engine.rule import HEADER, call
from psa_explorer.solver.measures.formula import Measure, Weight, identity
from psa_explorer.solver.measures.tallies import Tally
from psa_explorer.solver.methods.stability import check_stable
from psa_explorer.solver.models import Model

# The first of the batches is the warm-up. 2.093 is the 97.5% point of Student's t for the other 20.
_BATCHES, _STUDENT = 21, 2.093
_FIRST_SEGMENT, _CHUNK = 64, 2**16


@dataclass(frozen=True)
class Interval:
    """A 95% confidence interval. If the run supports none, the half-width is infinite; the note says why."""

    value: float
    half_width: float
    note: str = ""


@njit(cache=True, nogil=True)
def _walk(
    address: int, tables: Floats, out: Ints, state: Ints, queues: int, events: int, draws: np.random.Generator
) -> tuple[Ints, Floats, bool]:
    """Make `events` moves. Gives the rows of lengths seen, the time in each, and False at a faulty state."""
    rates, stride = out.view(np.float64), len(state) + 2
    counts, times, seen = np.empty((events, queues), np.int64), np.zeros(events), 0
    slots = np.full(2 * events, -1, np.int32)  # a hash table of the rows; `events` is a power of two
    for _ in range(events):
        moves, total = call(address, state, tables, out), 0.0
        for move in range(min(moves, out[2] + 1)):
            total += rates[HEADER + move * stride]
        if not 0 < total < np.inf:
            return counts[:seen], times[:seen], False
        key = 0
        for j in range(queues):
            key = (key + state[j]) * 0x2545F4914F6CDD1D
        slot = (key >> 40) & (len(slots) - 1)
        while slots[slot] >= 0 and not _same(counts, slots[slot], state):
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot], seen = seen, seen + 1
            for j in range(queues):
                counts[seen - 1, j] = state[j]
        times[slots[slot]] += 1 / total
        left, chosen = draws.random() * total, 0
        for move in range(moves):
            if rates[HEADER + move * stride] > 0:
                left, chosen = left - rates[HEADER + move * stride], move
                if left < 0:
                    break
        for i in range(len(state)):
            state[i] = out[HEADER + chosen * stride + 2 + i]
    return counts[:seen], times[:seen], True


@njit(cache=True, inline="always")
def _same(counts: Ints, row: int, state: Ints) -> bool:
    for j in range(counts.shape[1]):
        if counts[row, j] != state[j]:
            return False
    return True


class _Segments:
    """The time that each tally spent at each value, in equal segments that double as the run goes on."""

    def __init__(self, tallies: set[Tally]) -> None:
        self.events = _FIRST_SEGMENT
        self.complete = 0
        self.times = np.zeros(8 * _BATCHES)
        self.spent = {tally: np.zeros((len(self.times), 1)) for tally in tallies}

    def add(self, counts: Ints, times: Floats) -> None:
        self.times[self.complete] += times.sum()
        for tally, spent in self.spent.items():
            part = tally.distribution(counts, times)
            if len(part) > spent.shape[1]:
                spent = self.spent[tally] = np.pad(spent, ((0, 0), (0, len(part) - spent.shape[1])))
            spent[self.complete, : len(part)] += part

    def close(self) -> None:
        self.complete += 1
        if self.complete == len(self.times):
            self.complete, self.events = self.complete // 2, 2 * self.events
            for rows in (self.times, *self.spent.values()):
                rows[: self.complete] = rows[::2] + rows[1::2]
                rows[self.complete :] = 0

    def measured(self, measure: Measure, load: float, taken: Floats) -> Floats:
        """The measure over the segments that each row of `taken` marks."""
        context = _Samples(self, taken, load)
        with np.errstate(all="ignore"):
            values = measure.combine(*(part.formula(context) for part in measure.parts))
        return np.broadcast_to(values, len(taken))


@dataclass
class _Samples:
    """Lets a measure's formula work on many parts of the run at once."""

    segments: _Segments
    taken: Floats
    load: float

    def mean(self, tally: Tally, weight: Weight = identity) -> Floats:
        spent = self.segments.spent[tally]
        totals = spent @ weight(np.arange(spent.shape[1], dtype=float))
        return np.asarray(self.taken @ totals / (self.taken @ self.segments.times))


def _interval(segments: _Segments, measure: Measure, load: float) -> Interval:
    index, size = np.arange(len(segments.times)), segments.complete // _BATCHES
    batch_of = (segments.complete - 1 - index) // size  # counted from the end: what is over joins the warm-up
    batches = (batch_of == np.arange(_BATCHES - 1)[:, None]).astype(float)
    whole = batches.sum(axis=0, keepdims=True)
    value = float(segments.measured(measure, load, whole)[0])
    if not measure.tallies:
        return Interval(value, 0.0)
    without = segments.measured(measure, load, whole - batches)
    half_width = _STUDENT * math.sqrt((len(batches) - 1) * without.var())
    each = segments.measured(measure, load, batches)
    alike = np.isclose(each, np.median(each), rtol=1e-12, atol=0).sum()
    if not math.isfinite(half_width) or alike > len(each) / 2:
        return Interval(value, math.inf, "The run saw too few of the events that decide this. Run it longer.")
    # A batch has four segments or more. If neighbouring ones are much alike, batches are not independent.
    without = segments.measured(measure, load, whole - np.eye(len(index))[whole[0] > 0])
    if np.corrcoef(without[1:], without[:-1])[0, 1] > 0.5:
        return Interval(
            value, math.inf, "The system forgets its past too slowly for so short a run. Run it longer."
        )
    return Interval(value, half_width)


def simulate(
    model: Model,
    load: float,
    measures: Sequence[str],
    *,
    seed: int = 1,
    seconds: float | None = None,
    events: int | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> dict[str, Interval]:
    """Run for `events` moves or for `seconds`, whichever ends first; by default two seconds.

    The same seed and number of events give the same result.
    """
    load, wanted = checked_load(load), {name: model.measure(name) for name in measures}
    check_stable(model, load)
    most = math.inf if events is None else fields.whole("events", events, 10_000, 10**15)
    allowed = (
        fields.positive("seconds", seconds) if seconds is not None else 2 if events is None else math.inf
    )
    allowed = min(allowed, limits().seconds)
    draws = np.random.default_rng(fields.whole("seed", seed, 0, 10**15))
    rule = model.rule(load)
    state, out = np.array(rule.start, np.int64), rule.buffer()
    segments = _Segments({tally for measure in wanted.values() for tally in measure.tallies})

    done, share, started = 0, 0.0, math.nan
    while share < 1 or segments.complete < 4 * _BATCHES:
        for _ in range(max(1, segments.events // _CHUNK)):
            chunk = min(segments.events, _CHUNK)
            counts, times, sound = _walk(rule.address, rule.tables, out, state, rule.queues, chunk, draws)
            if not sound:
                raise rule.fault(tuple(state.tolist()))
            if counts.max() > fields.LARGEST_CAPACITY:
                cause = f"a simulated queue grew past {fields.LARGEST_CAPACITY:,}, so {load:g} looks unstable"
                raise ModelError(f"load: {cause}. Use a lower load.", "load")
            segments.add(counts, times)
            if not done:
                started = time.monotonic()  # only now, since the first call may have compiled
            done += chunk
            share = max(done / most, (time.monotonic() - started) / allowed)
            if progress:
                progress(min(share, 1.0), f"Simulating: {done:,} events")
        segments.close()
    if calm := model.far_states.false_calm(load):
        return dict.fromkeys(wanted, Interval(math.nan, math.inf, f"{calm} A run from empty sees no more."))
    return {name: _interval(segments, measure, load) for name, measure in wanted.items()}
