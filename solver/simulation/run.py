"""Several walks side by side. Their samples are summed in about a hundred groups, which give the error."""

import math
import threading
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
from numba import njit

from psa_explorer.solver.balance.blas import one_blas_thread
from psa_explorer.solver.base import machine
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Clock, Tick
from psa_explorer.solver.base.errors import Cancelled
from psa_explorer.solver.engine.moves import moves_out_of
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.measures.tallies import TOTAL, Tally
from psa_explorer.solver.simulation.controls import Controls, regress_out
from psa_explorer.solver.simulation.probes import probe
from psa_explorer.solver.simulation.sample import MOMENTS, Sample, moments_at
from psa_explorer.solver.simulation.walk import Walk

# When a walk has this many groups, they are merged in pairs, and so are their batches.
_GROUPS, _BATCHES_IN_A_GROUP = 32, 64
_FEWEST_WALKS, _FEWEST_CHANGES = 4, 30
_SAMPLES_AT_ONCE = 2**13
_PILOT_EVENTS, _PILOT_SAMPLES = 2**15, 2**12


@njit(cache=True, nogil=True)
def _count(values: Ints, times: Floats, moments: Floats) -> None:
    """Count each value into `times`, and into its batch's row of `moments`. The columns of `values` are averaged."""
    per_batch, share = len(values) // len(moments), 1 / values.shape[1]
    for batch in range(len(moments)):
        empty = total = squares = 0.0
        for k in range(batch * per_batch, (batch + 1) * per_batch):
            for column in range(values.shape[1]):
                value = values[k, column]
                times[value] += share
                empty, total, squares = empty + (value == 0), total + value, squares + float(value) * value
        moments[batch, 0] += share * empty
        moments[batch, 1] += share * total
        moments[batch, 2] += share * squares


class _Record:
    """Sums over one walk's samples: by batch, the controls and the tallies' moments; by group, the tallies."""

    def __init__(self, walk: Walk, controls: Controls, tallies: list[Tally], spacing: float) -> None:
        self.walk, self._controls, self._tallies, self._spacing = walk, controls, tallies, spacing
        self.groups, self.batch_size = 0, 1
        self.controls = np.zeros((_GROUPS, _BATCHES_IN_A_GROUP, controls.count))
        self.moments = np.zeros((_GROUPS, _BATCHES_IN_A_GROUP, len(tallies), MOMENTS))
        self.times = [np.zeros((_GROUPS, 2)) for _ in tallies]

    def add_group(self, tick: Tick) -> None:
        if self.groups == _GROUPS:
            self._merge()
        size = min(self.batch_size, _SAMPLES_AT_ONCE)
        step = min(_SAMPLES_AT_ONCE // size, _BATCHES_IN_A_GROUP)
        for first in range(0, _BATCHES_IN_A_GROUP, step):
            for _ in range(self.batch_size // size):
                self._add(self.walk.sample(step * size, self._spacing, tick), slice(first, first + step))
        self.groups += 1

    def _add(self, samples: Ints, batches: slice) -> None:
        moments = self.moments[self.groups, batches]
        self.controls[self.groups, batches] += self._controls.sums(self.walk.out, samples, len(moments))
        states = np.asfortranarray(samples)  # fast sums along the rows
        for i, tally in enumerate(self._tallies):
            values = tally.read(states, self.walk.rule.queues)
            if tally.mean_only:
                moments[:, i, 1] += values.reshape(len(moments), -1).sum(axis=1)
                self.times[i][self.groups, 1] += values.sum()
                continue
            if (more := int(values.max()) + 1 - self.times[i].shape[1]) > 0:
                self.times[i] = np.pad(self.times[i], ((0, 0), (0, more)))
            _count(np.ascontiguousarray(values, np.int64), self.times[i][self.groups], moments[:, i])

    def _merge(self) -> None:
        batches = [each.reshape(_GROUPS * _BATCHES_IN_A_GROUP, -1) for each in (self.controls, self.moments)]
        for rows in (*batches, *self.times):
            rows[: len(rows) // 2] = rows[::2] + rows[1::2]
            rows[len(rows) // 2 :] = 0
        self.groups, self.batch_size = _GROUPS // 2, 2 * self.batch_size


def pilot_run(walk: Walk, tick: Tick) -> tuple[Ints, float]:
    """Some states of the chain, and the time between samples that shares the work between walking and sampling."""
    rule = walk.rule
    walk.sample(1, 1.0, tick)
    spacing, samples = 1 / walk.rate, np.empty((0, len(rule.start)), np.int64)
    for _ in range(4):
        before = walk.events
        samples = np.vstack([walk.state, walk.sample(_PILOT_SAMPLES, spacing, tick, _PILOT_EVENTS)])
        spacing *= len(samples) / max(walk.events - before, 1) * _PILOT_EVENTS / _PILOT_SAMPLES
    moves = len(moves_out_of(rule, samples[-50:]).rates) / len(samples[-50:])
    events_between = np.clip(moves * len(rule.start) / 16, 8, 200)
    return samples, spacing * events_between * _PILOT_SAMPLES / _PILOT_EVENTS


def time_for_slow_moves(rule: Rule, pilot: Ints) -> float:
    """How long a run must be for every entry of the state that can change to do so many times.

    Beside a class that comes a million times as often, a rare class never arrives in a short run. The run then looks
    steady, though that class may hold the server a fifth of the time.
    """
    moves = moves_out_of(rule, pilot)
    rates = moves.rates @ (moves.targets != pilot[moves.sources]) / len(pilot)
    return float(_FEWEST_CHANGES / rates.min(where=rates > 0, initial=np.inf))


class Run:
    """The same seed and number of groups give the same result, on the same number of walks."""

    def __init__(
        self, rule: Rule, load: float, tallies: Collection[Tally], seed: int, clock: Clock, rich: bool
    ) -> None:
        """A `rich` run is long enough to repay the fitting of many controls."""
        self._load, self._clock, self._next_round = load, clock, 0.0
        self._tallies = sorted({*tallies, TOTAL}, key=lambda tally: tally.name)
        # A rule that learns its moves from Python is not safe on several threads.
        self._threads = 1 if rule.learn else machine.cores()
        count = self._threads * math.ceil(_FEWEST_WALKS / self._threads)
        first, *others = (Walk(rule, np.random.default_rng([seed, i])) for i in range(count + 1))
        pilot, spacing = pilot_run(first, clock.tick)
        self._fewest_samples = time_for_slow_moves(rule, pilot) / spacing
        controls = Controls(rule, pilot, rich)
        probes = probe(rule, pilot, spacing, np.random.default_rng([seed, 0, 1]))
        self._noise_in_controls = probes.noise @ controls.sums(first.out, probes.states, len(probes.states))
        self._noise_in_tallies = [probes.noise_in(tally, rule.queues) for tally in self._tallies]
        # Compile in this thread, whose clock does not count that.
        _Record(first, controls, self._tallies, spacing).add_group(clock.tick)
        self._records = [_Record(walk, controls, self._tallies, spacing) for walk in others]

    @property
    def events(self) -> int:
        return sum(record.walk.events for record in self._records)

    def go_on(self, deadline: float, events: float = math.inf) -> None:
        """Add a group to every walk, again and again, until the next would end too late or `events` is reached."""
        clock, first, stopping = self._clock, self._records[0], threading.Event()

        def stop_if_asked() -> None:
            if stopping.is_set():
                raise Cancelled

        with ThreadPoolExecutor(self._threads, thread_name_prefix="psa-walk") as pool:
            try:
                while first.groups <= _GROUPS // 2 or (
                    clock.elapsed + self._next_round < deadline and self.events < events
                ):
                    began = clock.elapsed
                    if self._threads == 1 or first.batch_size < 8:
                        for record in self._records:
                            record.add_group(clock.tick)
                    else:
                        jobs = [pool.submit(record.add_group, stop_if_asked) for record in self._records]
                        while wait(jobs, timeout=0.02).not_done:
                            clock.tick()
                        for job in jobs:
                            job.result()
                    clock.tick()
                    self._next_round = (clock.elapsed - began) * (2 if first.groups == _GROUPS else 1)
            finally:
                stopping.set()

    @one_blas_thread()
    def sample(self) -> Sample:
        """Each walk's first group is its warm-up, and is left out."""
        kept, size = slice(1, self._records[0].groups), self._records[0].batch_size
        controls = np.concatenate([record.controls[kept] for record in self._records])
        moments = np.concatenate([record.moments[kept] for record in self._records]) / size
        batches = len(moments) * _BATCHES_IN_A_GROUP
        controlled, explained = regress_out(
            controls.reshape(batches, -1) / size, moments.reshape(batches, -1), self._noise_in_controls
        )
        by_group = controlled.reshape(moments.shape).mean(axis=1)
        explained, of_the_mean = explained.reshape(len(explained), -1, MOMENTS), 1 / math.sqrt(batches * size)
        sample = Sample(self._load, self.events, {}, {}, {}, {}, batches * size < self._fewest_samples)
        for i, (tally, noise) in enumerate(zip(self._tallies, self._noise_in_tallies, strict=True)):
            times = [record.times[i][kept] for record in self._records]
            bins = max(each.shape[1] for each in (*times, noise))
            *times, noise = (np.pad(each, ((0, 0), (0, bins - each.shape[1]))) for each in (*times, noise))
            in_moments = noise @ moments_at(np.arange(bins, dtype=float)) - explained[:, i]
            sample.distributions[tally.name] = np.vstack(times) / (size * _BATCHES_IN_A_GROUP)
            sample.moments[tally.name] = by_group[:, i]
            sample.distribution_noise[tally.name] = of_the_mean * noise
            sample.moment_noise[tally.name] = of_the_mean * in_moments
        return sample
