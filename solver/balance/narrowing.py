"""Cut a chain off where its longest queue is too far ahead of its shortest."""

from dataclasses import replace
from typing import NamedTuple

from psa_explorer.solver.base.arrays import Ints
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.moves import Moves, State, call_rule, compile_rule, count, emitted


class _Parameters(NamedTuple):
    # The rule of the whole chain.
    address: int
    tables: Ints
    widest: int


def _moves(state: State, p: _Parameters, out: Moves) -> None:
    call_rule(p.address, state, p.tables, out)
    for move in range(count(out)):
        to = emitted(out, state, move)
        longest = shortest = to.n[0]
        for length in to.n:
            longest, shortest = max(longest, length), min(shortest, length)
        if longest - shortest > p.widest:
            to.rate = 0


def narrowed(rule: Rule, widest: int) -> Rule:
    """The rule without the moves after which two queues would differ by more than `widest`."""
    parameters = _Parameters(rule.address, rule.tables, widest)
    address, tables = compile_rule(_moves, State(range(rule.queues)), parameters)
    return replace(rule, address=address, tables=tables)
