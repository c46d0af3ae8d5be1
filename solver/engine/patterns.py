"""The balance equations of a lattice, for each pattern: the cells whose lengths agree in min(n, 2).

Patterns are numbered in base 3, with queue 1 first. A node is one phase of one pattern.
"""

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.engine.moves import moves_out_of
from psa_explorer.solver.engine.precision import Precision, add_at
from psa_explorer.solver.engine.program import Sums
from psa_explorer.solver.engine.rule import Rule

_SLOTS = 256


def _phase_numbers(rests: Ints, wanted: Ints) -> Ints:
    """For each wanted row, which of the `rests` it is, or −1."""
    base = rests.max() + 2
    radix = base ** np.arange(rests.shape[1])
    numbers = np.full(radix[-1] * base, -1)
    numbers[rests @ radix] = np.arange(len(rests))
    return numbers[np.clip(wanted, -1, base - 1) % base @ radix]


def balance(rule: Rule, precision: Precision) -> tuple[Sums, Floats]:
    """For each node: its net inflow, and the rate at which it leaves its cell at power 0."""
    s, rests = rule.queues, np.array(rule.lattice_phases)
    phases = len(rests)
    nodes, strides = np.arange(3**s * phases), phases * 3 ** np.arange(s)[::-1]
    states = np.hstack([nodes[:, None] // strides % 3, rests[nodes % phases]])
    sources, targets, rates, powers = moves_out_of(rule, states)
    to_phase = _phase_numbers(rests, targets[:, s:])
    # A state whose moves lead to no known phase is one that never occurs.
    occurs = np.bincount(sources[to_phase < 0], minlength=len(nodes))[sources] == 0
    change = targets[:, :s] - states[sources, :s]
    queue, step = abs(change).argmax(axis=1), change.sum(axis=1)
    length, to = states[sources, queue], sources - sources % phases + step * strides[queue] + to_phase
    slots = np.where(step == 0, 0, 2 + 2 * queue + (step > 0))
    # Which moves count; and for each the node that gains, the slot in which it finds the source, and the rate.
    inflows = [
        (occurs & (length + step < 3), to, slots, rates),
        # A length of 2 stands for all longer ones, so a departure from it also feeds its own pattern.
        (occurs & (step < 0) & (length == 2), to + strides[queue], slots, rates),
        (occurs & (powers > 0), sources, 1, -rates),
    ]
    keys = [((node * _SLOTS + slot) * phases + sources % phases)[kept] for kept, node, slot, _ in inflows]
    terms, places = np.unique(np.concatenate(keys), return_inverse=True)
    weight, leak = np.zeros(len(terms), precision), np.zeros(len(nodes), precision)
    add_at(weight, places, np.concatenate([each[kept] for kept, _, _, each in inflows]).astype(precision))
    add_at(leak, sources[occurs & (step < 0)], rates[occurs & (step < 0)].astype(precision))
    node, slot, phase = np.unravel_index(terms, (len(nodes), _SLOTS, phases))
    first = np.searchsorted(node, np.arange(len(nodes) + 1))
    return Sums(first, slot.astype(np.uint8), phase.astype(np.uint8), weight), leak


def one_is_like_two(flows: Sums, leak: Floats, phases: int) -> bool:
    """Whether the cells with (n1, n2) = (1, 2) or (2, 1) can use the equations of the cells with (2, 2).

    They still can if those equations have extra terms, provided that these read states that never occur and so hold 0.
    """
    stride, counts = len(leak) // 9, np.diff(flows.first)
    node = np.repeat(np.arange(len(leak)), counts)
    terms = np.stack([node % stride, flows.slot, flows.phase, flows.weight])
    # The first two lengths are the digits of node // stride, which is 8 if both are 2.
    for queue, one, none in ((0, 5, 2), (1, 7, 6)):
        source = none * stride + node % stride - node % phases + flows.phase
        needed = (flows.slot != 3 + 2 * queue) | (counts[source] > 0)
        own, general = (terms[:, needed & (node // stride == digits)] for digits in (one, 8))
        if not (np.array_equal(own, general) and np.array_equal(*leak.reshape(9, -1)[[one, 8]])):
            return False
    return True
