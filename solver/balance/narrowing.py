"""Cut a chain off where its longest queue is too far ahead of its shortest."""

from dataclasses import replace

import numpy as np

from psa_explorer.solver.engine.rule import Pointer, Rule, address_of, call_rule, rate_of, table, target


def _moves(n: Pointer, p: Pointer, out: Pointer) -> None:
    address, queues, widest = int(p[1]), int(p[2]), p[3]
    call_rule(address, n, table(p, 0), out)
    for move in range(min(out[0], out[2] + 1)):
        to = target(out, move)
        longest = shortest = to[0]
        for j in range(1, queues):
            longest, shortest = max(longest, to[j]), min(shortest, to[j])
        if longest - shortest > widest:
            rate_of(out, move)[0] = 0


def narrowed(rule: Rule, widest: int) -> Rule:
    """Without the moves after which two queues would differ by more than `widest`."""
    settings = [
        4,
        rule.address,
        rule.queues,
        widest,
    ]  # the first entry says where the rule's own tables start
    return replace(rule, address=address_of(_moves), tables=np.concatenate([settings, rule.tables]))
