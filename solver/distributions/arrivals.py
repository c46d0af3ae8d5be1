"""The multi-queue Markovian arrival process (van den Hout & Blanc, section 2.1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.fields import bad
from psa_explorer.solver.distributions.phase_type import SLACK, off_diagonal, reachable, stationary_phases

LARGEST_BATCH = 100


@dataclass(frozen=True, eq=False)
class Arrivals:
    # Changes of phase that bring nobody, with a zero diagonal.
    quiet: Floats
    # For each mark, its batch and its matrix of rates.
    batches: Ints
    marks: Floats

    @property
    def rates(self) -> Floats:
        """Customers in a unit of time, at each queue."""
        phases = stationary_phases(self.quiet + self.marks.sum(axis=0))
        return np.asarray(self.marks.sum(axis=2) @ phases @ self.batches, float)

    @property
    def single_poisson(self) -> bool:
        return len(self.quiet) == 1 and bool((self.batches.sum(axis=1) == 1).all())


def _batch(where: str, value: Any, queues: int) -> list[int]:
    batch = [
        fields.whole(*entry, 0, LARGEST_BATCH) for entry in fields.entries(f"{where}, batch", value, queues)
    ]
    if not 1 <= sum(batch) <= LARGEST_BATCH:
        raise bad(f"{where}, batch", f"it brings {sum(batch)} customers. Make that 1 to {LARGEST_BATCH}.")
    return batch


def _used(where: str, quiet: Floats, batches: list[list[int]], marks: list[Floats]) -> Arrivals:
    used = np.array([mark.any() for mark in marks])
    if not used.any():
        raise bad(where, "every rate of arrival is zero, so nobody comes. Make at least one positive.")
    return Arrivals(quiet, np.array(batches)[used], np.array(marks)[used])


NOBODY = Arrivals(np.zeros((1, 1)), np.zeros((0, 0), int), np.zeros((0, 1, 1)))


def poisson_streams(value: Any, queues: int) -> Arrivals:
    """Without a batch, a stream brings one customer to queue 1."""
    batches, marks = [], []
    for place, entry in fields.entries("arrivals", value):
        stream = fields.keyed(place, entry, ("rate", "batch"), ["rate"])
        batches.append(_batch(place, stream.get("batch", np.eye(1, queues)[0]), queues))
        marks.append(np.array([[fields.positive(f"{place}, rate", stream["rate"], zero=True)]]))
    return _used("arrivals", np.zeros((1, 1)), batches, marks)


def marked_process(value: Any, queues: int) -> Arrivals:
    where = "arrival_process"
    process = fields.keyed(where, value, ("D0", "marks"), ("D0", "marks"))
    hidden = fields.matrix(f"{where}, D0", process["D0"])
    quiet, batches, marks = off_diagonal(f"{where}, D0", hidden), [], []
    for place, entry in fields.entries(f"{where}, marks", process["marks"]):
        mark = fields.keyed(place, entry, ("batch", "D"), ["D"])
        batches.append(_batch(place, mark.get("batch", np.eye(1, queues)[0]), queues))
        marks.append(fields.matrix(f"{place}, D", mark["D"], len(hidden)))
        if (marks[-1] < 0).any():
            raise bad(f"{place}, D", "it has a negative rate. Only the diagonal of D0 may be negative.")
    sums = (hidden + sum(marks)).sum(axis=1)
    if (wrong := abs(sums) > SLACK * abs(hidden.diagonal())).any():
        i = int(np.argmax(wrong))
        cure = f"Set its diagonal entry in D0 to {hidden[i, i] - sums[i]:.12g}."
        raise bad(where, f"row {i + 1} of D0 and the marks together sums to {sums[i]:g}, not 0. {cure}")
    if not (reach := reachable(quiet + sum(marks))).all():
        i, j = np.argwhere(~reach)[0] + 1
        raise bad(where, f"phase {j} never follows phase {i}. Add a rate between them, or remove a phase.")
    return _used(where, quiet, batches, marks)
