"""Mean waits in cyclic polling with gated and exhaustive service, for any number of queues.

At the start of each visit the queue lengths form a branching process: every customer found is replaced by those
who arrive during its service, or during its busy period. So their second factorial moments F go round a cycle as
F ← MᵀFM + R. All moments here are per unit of the mean cycle time, which also covers a cycle without switch-over.
"""

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats


def mean_waits(rates: Floats, service: Floats, switchover: Floats, gated: Flags) -> Floats:
    """`service` and `switchover` have a row of means and a row of second moments."""
    queues, loads = len(rates), rates * service[0]
    idle, walk = 1 - loads.sum(), switchover[0].sum()
    shares = idle * switchover / walk if walk else np.outer([idle / queues, 0], np.ones(queues))
    # The moments of the time for which one customer found at a queue keeps the server; and the arrival rates meanwhile.
    keeps = service / np.where(gated, 1, [1 - loads, (1 - loads) ** 3])
    coming = rates * (1 - np.diag(~gated))

    def cycle(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        """The moments a cycle later, and each queue's own second moment at its visit."""
        own = np.empty(queues)
        for j in range(queues):
            own[j], offspring = second[j, j], _offspring(j, keeps[0, j] * coming[j])
            siblings = first[j] * keeps[1, j] * np.outer(coming[j], coming[j])
            second = offspring.T @ second @ offspring + siblings
            first = first @ offspring
            crossed = switchover[0, j] * np.outer(first, rates)
            second = second + crossed + crossed.T + shares[1, j] * np.outer(rates, rates)
            first = first + shares[0, j] * rates
        return first, second, own

    # At the first visit each queue holds what came since its last visit ended, or since it began if it is gated.
    first = rates * (np.cumsum((loads + shares[0])[::-1])[::-1] - np.where(gated, 0, loads))
    second, step = cycle(first, np.zeros((queues, queues)))[1], np.eye(queues)
    for j in range(queues):
        step = step @ _offspring(j, keeps[0, j] * coming[j])
    # Sum over 1, 2, 4, … cycles. Nothing is subtracted, so no digit is lost in heavy traffic.
    while step.max() > 1e-20:
        second, step = second + step.T @ second @ step, step @ step
    found = rates * np.where(gated, 1, 1 - loads)
    with np.errstate(invalid="ignore"):
        residual = np.nan_to_num(cycle(first, second)[2] / (2 * rates * found))
    return np.where(gated, (1 + loads) * residual, residual + rates * service[1] / (2 * (1 - loads)))


def _offspring(queue: int, children: Floats) -> Floats:
    matrix = np.eye(len(children))
    matrix[queue] = children
    return matrix
