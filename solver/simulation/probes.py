"""Probes: weighted states that reach beyond those which a run will see, to tell how much noise it has missed.

In light traffic a run meets only a handful of states, and the controls fit those exactly. Its groups then agree to
many digits, while the whole error lies in the states that are too rare to have come up. The moves tell how likely those
are: in the steady state, the flow into a state equals the flow out of it. So the flow through the states of a pilot run
is pushed along all their moves, several times over, and each state that it reaches gets its share of the time.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.engine.moves import Listed, moves_out_of
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.measures.tallies import Tally

# The flow is pushed along this many moves, and after each about this many states are kept.
_STEPS, _KEPT = 12, 600
# The number of independent draws of the noise.
DRAWS = 32
# A visit to a rare state is part of an excursion, which is taken to last this many times as long.
_EXCURSION = 4


class Probes(NamedTuple):
    """For any function f of the state, each entry of `noise @ f(states)` varies as one sample of f does."""

    states: Ints
    noise: Floats

    def noise_in(self, tally: Tally, queues: int) -> Floats:
        """The noise in the tally's distribution, with a row for each draw."""
        values = tally.read(self.states, queues)
        if tally.mean_only:
            return np.column_stack([np.zeros(DRAWS), self.noise @ values[:, 0]])
        rows = np.repeat(np.arange(len(values)), tally.columns)
        shares = sparse.csr_array((np.full(len(rows), 1 / tally.columns), (rows, values.ravel().astype(int))))
        return np.asarray(self.noise @ shares)


def probe(rule: Rule, pilot: Ints, spacing: float, draws: np.random.Generator) -> Probes:
    """`pilot` holds states that were sampled from a walk. The run's samples will be `spacing` apart in time."""
    states, visits = _merged(pilot, np.ones(len(pilot)))
    states, flows = _thinned(states, visits * _leaving(rule, states)[1], draws)
    for step in range(_STEPS):
        moves, totals = _leaving(rule, states)
        targets, arriving = moves.targets, flows[moves.sources] * moves.rates / totals[moves.sources]
        if step == _STEPS - 1:  # a chain may alternate between two sets of states, as M/M/1 does: keep both
            targets, arriving = np.vstack([states, targets]), np.append(flows, arriving)
        states, flows = _thinned(*_merged(targets, arriving), draws)
    totals = _leaving(rule, states)[1]
    states, flows, totals = (each[totals > 0] for each in (states, flows, totals))
    chances = flows / totals / (flows / totals).sum()
    # A state that lasts longer than the spacing is sampled several times in a row, which adds to the variance.
    repeats = np.maximum(_EXCURSION / (totals * spacing), 1)
    noise = draws.choice([-1.0, 1.0], (DRAWS, len(states))) * np.sqrt(chances * repeats)
    return Probes(states, noise - noise.sum(axis=1, keepdims=True) * chances)


def _leaving(rule: Rule, states: Ints) -> tuple[Listed, Floats]:
    """The moves, and each state's total rate. A faulty state gets none: it is for the walk to report."""
    while True:
        moves = moves_out_of(rule, states)
        faulty = np.unique(moves.sources[~np.isfinite(moves.rates)])
        if not (len(faulty) and rule.learn and rule.learn(states[faulty])):
            break
    sound = ~np.isin(moves.sources, faulty)
    moves = Listed(*(each[sound] for each in moves)) if len(faulty) else moves
    return moves, np.bincount(moves.sources, moves.rates, len(states)).astype(float)


def _merged(states: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Each state once, with the sum of its weights. Sorting one hash for each is far quicker than sorting rows."""
    hashes = states @ np.random.default_rng(0).integers(2**62, size=states.shape[1])
    _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
    return states[first], np.bincount(which, weights).astype(float)


def _thinned(states: Ints, flows: Floats, draws: np.random.Generator) -> tuple[Ints, Floats]:
    """At most `_KEPT` states, drawn so that each keeps its flow on average (priority sampling).

    The square root favours the rare states, which are the ones that matter here.
    """
    states, flows = states[flows > 0], flows[flows > 0]
    if len(states) <= _KEPT:
        return states, flows
    sizes = np.sqrt(flows)
    priorities = sizes / (1 - draws.random(len(sizes)))
    order = np.argpartition(-priorities, _KEPT)
    kept, bar = order[:_KEPT], priorities[order[_KEPT]]
    return states[kept], flows[kept] * np.maximum(bar / sizes[kept], 1)
