"""Measure the drift of far states, along the axes, the faces and the interior, for any moves.

A face is a set of queues that are long while the rest settle. It drains if some weighted sum of those queues falls
in every direction tried. The system is unstable if, at the greatest length, every queue of a face grows; or if one
weighted sum grows in every far state, whatever the rest do.
"""

import bisect
import functools
import heapq
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from psa_explorer.solver.balance.induced import InducedChain, Moves, held_states, with_lengths
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.moves import State, Unreadable
from psa_explorer.solver.stability.far_states import FarStates, Names, Shell, drift_in_words, named, tendency

# A climb ends at this length, or after this many states in all, or after this many that made the queue no longer.
_CLIMB, _CLIMB_STATES, _CLIMB_PATIENCE = 2000, 6000, 1500
_LENGTHS = np.concatenate([np.geomspace(4, 2**17, 31).round(), 10.0 ** np.arange(6, 13)]).astype(np.int64)
_MOST_MARKS = 24
# Added to a length, to reveal periodic rates such as n1 % 3.
_OFFSETS = (*range(1, 12), 17, 29, 53, 97, 211, 503)
_INDUCED_STATES, _BOUNDED_STATES, _SAMPLES = 400, 4000, 10
# With more probability than this at its edge, an induced chain may have no steady state, and proves nothing.
_MOST_AT_THE_EDGE = 1e-4
# An induced chain is solved again once some rate has moved by this share.
_SAME_RATES = 0.02
_LOWEST_LOAD, _HIGHEST_LOAD = 1e-15, 1e15


def _climb(moves: Moves, start: State, queue: int) -> tuple[dict[int, State], bool]:
    """Follow moves that make one queue longer. Returns a state for each length reached, and whether it can go on."""
    path, seen, idle = {start[queue]: start}, {start}, 0
    waiting = [(0, 0, start)]
    for _ in range(_CLIMB_STATES):
        if not waiting or idle > _CLIMB_PATIENCE:
            return path, False
        *_, state = heapq.heappop(waiting)
        idle += 1
        if state[queue] > next(reversed(path)):
            path[state[queue]], idle = state, 0
            if state[queue] >= _CLIMB:
                break
        try:
            targets = {target for target, _, _ in moves(state)} - seen
        except Unreadable:
            continue
        seen |= targets
        for target in targets:
            heapq.heappush(waiting, (-target[queue], sum(target), target))
    return path, True


def looks_bounded(moves: Moves, start: State, queues: int) -> bool:
    return not any(_climb(moves, start, j)[1] for j in range(queues))


def _kinks(moves: Moves, path: dict[int, State]) -> list[int]:
    """The lengths along a path at which the total rate of arrivals, or of other moves, jumps or bends."""
    states = list(path.values())[:-1]
    totals = [
        [sum(rate for _, rate, power in moves(s) if (power > 0) == up) for up in (True, False)]
        for s in states
    ]
    if len(totals) < 4:
        return []
    steps = abs(np.diff(totals, axis=0))
    rounding = 1e-9 * np.array(totals[2:])
    abrupt = abs(np.diff(steps, axis=0)) > 0.6 * np.maximum(steps[1:], steps[:-1]) + rounding
    return [length for length, kink in zip(list(path)[1:], abrupt.any(axis=1), strict=False) if kink]


@functools.cache
def _spread(size: int) -> Floats:
    return np.random.default_rng(0).dirichlet(np.ones(size), 200 if size > 1 else 0)


def _weights(queues: Sequence[int], losses: Floats) -> Floats:
    """Rows of weights on these queues: each alone, all alike, by their work, and a spread of others."""
    size = len(queues)
    work = 1 / np.maximum(losses.max(axis=0)[list(queues)], 1e-300)
    spread = _spread(size) * work
    rows = np.zeros((size + 2 + len(spread), losses.shape[1]))
    rows[:, list(queues)] = np.vstack([np.eye(size), np.ones(size), work, spread])
    return np.asarray(rows / rows.max(axis=1, keepdims=True))


def _excess(flows: Floats, weights: Floats) -> Floats:
    """(gain − loss) / (gain + loss), for each row of `flows` and each row of `weights`."""
    gain, loss = flows @ weights.T
    return np.where(gain > 0, (gain - loss) / np.maximum(gain + loss, 1e-300), -1.0)


def _lowest_load(excess: Callable[[float], float], guess: float = 1.0) -> float:
    """The lowest load at which the excess is positive."""
    from scipy.optimize import brentq  # slow to import

    low = high = min(max(guess, _LOWEST_LOAD), _HIGHEST_LOAD) if 0 < guess < math.inf else 1.0
    factor = 1.5
    while excess(low) >= 0:
        high, low, factor = low, low / factor, factor**2
        if high < _LOWEST_LOAD:
            return 0.0
    while high == low or excess(high) < 0:
        low, high, factor = high, high * factor, factor**2
        if low > _HIGHEST_LOAD:
            return math.inf
    return math.exp(
        brentq(lambda x: excess(math.exp(x)), math.log(low) - 1e-9, math.log(high) + 1e-9, xtol=1e-13)
    )


class _Face:
    def __init__(
        self, moves: Moves, held: tuple[int, ...], path: dict[int, State], queues: int, bounded: bool
    ) -> None:
        """The `held` queues are long. If the others are `bounded`, their whole chain can often be solved."""
        self._moves, self.held, self._path, self._queues = moves, held, path, queues
        self._most = _BOUNDED_STATES if bounded else _INDUCED_STATES
        # The directions: all held queues equally long; then each in turn the longest, and the shortest.
        ones = np.eye(queues)[list(held)] if len(held) > 1 else np.empty((0, queues))
        self._directions = np.unique(
            np.vstack([np.ones(queues), (1 + 3 * ones) / 4, 1 - 0.75 * ones])[:, held], axis=0
        )
        self._met, self._offsets = list(path), [0]

    def _seeds(self, length: int) -> list[State]:
        """A state that the climb met, for its phases, moved out to this length in each direction."""
        met = self._path[self._met[max(bisect.bisect(self._met, length) - 1, 0)]]
        # Where queues can only rise together, the others have climbed too.
        met = tuple(n if n < 50 or j >= self._queues else 0 for j, n in enumerate(met))
        seeds = []
        for direction, offset in itertools.product(self._directions, self._offsets):
            lengths = np.zeros(self._queues, np.int64)
            lengths[list(self.held)] = np.ceil(length * direction) + offset
            seeds.append(with_lengths(met, self.held, lengths.tolist()))
        return seeds

    def _chain(self, states: list[State]) -> InducedChain:
        return InducedChain(self._moves, states, self.held, self._queues)

    def chains(self, length: int) -> list[InducedChain]:
        """The induced chain in each direction."""
        seeds = self._seeds(length)
        return [self._chain(held_states(self._moves, seed, self.held, self._most)) for seed in seeds]

    def _sampled(self, length: int, samples: list[State]) -> list[InducedChain]:
        """As `chains`, but on some given states of the other queues only."""
        seeds = self._seeds(length)
        return [self._chain([with_lengths(each, self.held, seed) for each in samples]) for seed in seeds]

    def _rates(self, length: int, samples: list[State]) -> Floats:
        """`InducedChain.flows` in the sampled states, for each direction."""
        return np.array([chain.flows(1.0) for chain in self._sampled(length, samples)])

    def _samples(self, near: int, far: int) -> list[State]:
        """Some states of the other queues: the first few, and those whose rates differ most between two lengths."""
        states = held_states(self._moves, self._seeds(far)[0], self.held, _INDUCED_STATES)
        before, after = (self._rates(length, states) for length in (near, far))
        change = (abs(after - before) / (after + before + 1e-300)).max(axis=(0, 1, 3))
        spread = np.geomspace(1, len(states), _SAMPLES).astype(int) - 1
        return [
            states[i] for i in sorted({*range(len(states))[:_SAMPLES], *spread, *np.argsort(-change)[:3]})
        ]

    def _drain_limit(self, chains: list[InducedChain], guess: float) -> float:
        def excess(load: float) -> float:
            flows = np.stack([chain.mean_flows(load)[0] for chain in chains], axis=1)
            return float(_excess(flows, _weights(self.held, flows[1])).max(axis=0).min())

        return _lowest_load(excess, guess)

    def shell(self, lengths: list[int]) -> tuple[Shell, float]:
        """The critical loads, as far out as the moves can be read; and the last length at which a rate changed."""
        lengths = list(itertools.takewhile(self._open, lengths))
        found: list[float] = []
        last_change, known = 0.0, None
        try:
            samples = self._samples(lengths[0], lengths[-1]) if lengths else []
            if lengths and lengths[-1] >= 10**9:
                usual = self._rates(10**9, samples)
                self._offsets += [
                    k for k in _OFFSETS if not np.allclose(self._rates(10**9 + k, samples), usual, 1e-4, 0)
                ]
            for length in lengths:
                rates = self._rates(length, samples)
                if known is not None and not np.allclose(rates, known, rtol=1e-9, atol=0):
                    last_change = length
                tolerance = 1e-9 if length >= 10**10 else _SAME_RATES
                if known is not None and np.allclose(rates, known, tolerance, 0):
                    found.append(found[-1])
                    continue
                known, own = rates, rates[..., self.held]
                # If the other queues do not change the rates of the held ones, one of their states will do.
                independent = np.allclose(own, own[:, :, :1], rtol=1e-9, atol=0)
                chains = self._sampled(length, samples[:1]) if independent else self.chains(length)
                found.append(self._drain_limit(chains, found[-1] if found else 1.0))
        except Unreadable:
            pass
        return Shell(self.held, np.array(lengths[: len(found)], float), np.array(found)), last_change

    def _open(self, length: int) -> bool:
        """Whether the moves can be read at this length, and some state of the rest lets the held queues pass it."""
        try:
            seeds = self._seeds(length)
            return any(
                target[j] > state[j]
                for seed in seeds
                for most in (1, 60)
                for state in held_states(self._moves, seed, self.held, most)
                for target, _, _ in self._moves(state)
                for j in self.held
            )
        except Unreadable:
            return False


def _faces(queues: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Every set of queues, if there are few. Otherwise each queue alone, and all of them together."""
    count = len(queues)
    for size in range(1, count + 1) if count <= 4 else (1, count):
        yield from itertools.combinations(queues, size)


# The load from which the system is unstable, and a function that words the evidence at a given load.
_Proof = tuple[float, Callable[[float], str]]


def _face_escapes(face: _Face, chains: list[InducedChain], length: int, guess: float, names: Names) -> _Proof:
    def flows(load: float) -> Floats:
        return np.stack([chain.mean_flows(load)[0] for chain in chains], axis=1)

    each_alone = np.eye(flows(1.0).shape[2])[list(face.held)]
    load = _lowest_load(lambda load: float(_excess(flows(load), each_alone).min()), guess)
    at_the_edge = (chain.mean_flows(max(load, _LOWEST_LOAD))[1] for chain in chains)
    if load < math.inf and max(at_the_edge) > _MOST_AT_THE_EDGE:
        load = math.inf
    who = named(face.held, names)
    return load, lambda load: drift_in_words(who, length, *flows(load)[:, 0] @ each_alone.sum(axis=0))


def _sum_escapes(
    chains: dict[tuple[int, ...], list[InducedChain]], summed: tuple[int, ...], length: int, names: Names
) -> _Proof:
    met = [chain for held, each in chains.items() if set(held) & set(summed) for chain in each]

    def flows(load: float) -> Floats:
        return np.concatenate([chain.flows(load) for chain in met], axis=1)

    weights = _weights(summed, flows(1.0)[1])[len(summed) : len(summed) + 2]

    def evidence(load: float) -> str:
        excess = _excess(flows(load), weights)
        best = int(np.argmax(excess.min(axis=0) >= 0))
        gain, loss = flows(load)[:, excess[:, best].argmin()] @ weights[best]
        return drift_in_words(named(summed, names), length, gain, loss, "work" if best else "customers")

    return _lowest_load(lambda load: float(_excess(flows(load), weights).min(axis=0).max())), evidence


def _escape(faces: list[_Face], shells: list[Shell], names: Names) -> _Proof:
    """The lowest load at which the furthest states are seen to drift away."""
    length = int(min(shell.lengths[-1] for shell in shells))
    try:
        chains = {face.held: face.chains(length) for face in faces}
    except Unreadable:
        return math.inf, lambda load: ""
    proofs = []
    for face, shell in zip(faces, shells, strict=True):
        # If the critical load keeps rising with the length, the queues drain at every load in the end.
        if (heading := _heading(shell)) < math.inf:
            proofs.append(_face_escapes(face, chains[face.held], length, heading, names))
            proofs.append(_sum_escapes(chains, face.held, length, names))
    load, evidence = min(proofs, key=lambda proof: proof[0], default=(math.inf, lambda load: ""))
    return float(f"{load:.10g}"), evidence


def _heading(shell: Shell) -> float:
    return tendency(shell.critical[-3:].tolist())


@np.errstate(all="ignore")
def survey(
    moves: Moves, start: State, queues: int, marks: Collection[int] = (), names: Names = ()
) -> FarStates:
    """`marks` are lengths at which a rate may jump, if any are known. `names` are the queues' own, if they have any."""
    climbs = [_climb(moves, start, j) for j in range(queues)]
    reach = [math.inf if goes_on else max(path) for path, goes_on in climbs]
    kinks = sorted({length for path, _ in climbs for length in _kinks(moves, path)})
    special = [*sorted(marks)[-_MOST_MARKS:], *kinks[-_MOST_MARKS:]]
    lengths = sorted({*_LENGTHS.tolist(), *(n + k for n in special for k in (0, 1) if 4 <= n < 10**9)})
    faces, shells, last_change = [], [], float(max(kinks, default=0))
    for held in _faces([j for j in range(queues) if reach[j] > 2 * lengths[0]]):
        bounded = [j for j in range(queues) if reach[j] == math.inf] == list(held)
        face, end = _Face(moves, held, climbs[held[0]][0], queues, bounded), min(reach[j] for j in held)
        shell, changed = face.shell([length for length in lengths if length < end])
        last_change = max(last_change, changed)
        if len(shell.lengths):
            faces.append(face)
            shells.append(shell)
    endless = [i for i, shell in enumerate(shells) if shell.lengths[-1] >= 10**6]
    unbounded = tuple(j for j in range(queues) if reach[j] == math.inf)
    found = FarStates(shells, unbounded=unbounded, reach=reach, last_change=last_change, names=names)
    if not endless:
        return found
    far_faces, far_shells = [faces[i] for i in endless], [shells[i] for i in endless]
    unstable_from, evidence = _escape(far_faces, far_shells, names)
    drains_below = min(unstable_from, *map(_heading, far_shells))
    return replace(found, drains_below=drains_below, unstable_from=unstable_from, evidence=evidence)
