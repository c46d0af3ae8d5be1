"""Series for chains that do not drain at load 0, such as a server that wakes at three customers.

A state is *slow* if every move out of it has a power of x. The *time-changed* chain leaves the slow states 1/x times
as fast, and so spends x times as long in them. It takes the same paths, and it does drain. With u its steady state,

    p(state) ∝ u(state) if the state is slow, and x · u(state) if not.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Ints
from psa_explorer.solver.engine.moves import moves_out_of
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.moves import Moves, State, call_rule, compile_rule, count, emitted
from psa_explorer.solver.measures.tallies import Tally

# The prefix of the name of a tally that records the slow states only.
SLOW = "slow "


class _Parameters(NamedTuple):
    # The rule of the original chain.
    address: int
    tables: Ints


def _moves(state: State, p: _Parameters, out: Moves) -> None:
    call_rule(p.address, state, p.tables, out)
    for move in range(count(out)):
        to = emitted(out, state, move)
        if to.power == 0 and to.rate != 0:
            for i in range(len(state.n)):
                if to.n[i] != state.n[i]:
                    return  # the state is not slow
    for move in range(count(out)):
        to = emitted(out, state, move)
        to.power = max(to.power - 1, 0)


def time_changed(rule: Rule) -> Rule:
    every_entry = State(range(len(rule.start)))
    address, tables = compile_rule(_moves, every_entry, _Parameters(rule.address, rule.tables))
    return replace(rule, address=address, tables=tables, lattice_phases=())


def slow_parts(rule: Rule, tallies: Iterable[Tally]) -> list[Tally]:
    """For each tally, make a second one that records the slow states only.

    Its values are shifted up by one, so that 0 can mean: not a slow state.
    """
    last: list[tuple[Ints, Flags]] = []  # every tally is read on the same states in turn

    def slow(states: Ints) -> Flags:
        if not (last and last[0][0] is states):
            moves = moves_out_of(rule, states)
            last[:] = [(states, np.bincount(moves.sources[moves.powers == 0], minlength=len(states)) == 0)]
        return last[0][1]

    def part(tally: Tally) -> Tally:
        def values(states: Ints) -> Ints:
            return (tally.read(states, rule.queues) + (not tally.mean_only)) * slow(states)[:, None]

        return replace(tally, name=SLOW + tally.name, values=values, whole_state=True)

    return [part(tally) for tally in tallies]
