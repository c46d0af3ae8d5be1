"""Phase-type distributions, in every form that a model file allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.fields import bad
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.kernels.moves import Choice, choices

_FORMS = (
    "Write { rate = 2 }, { mean = 0.5 }, { mean = 1, erlang = 3 }, { mean = 1, scv = 2 } "
    "or { alpha = [...], generator = [[...]] }."
)
# Typed decimals rarely sum to exactly 0 or 1.
SLACK = 1e-9


class Step(NamedTuple):
    """A change to another phase."""

    phase: int
    rate: float


def steps(rates: Floats, first_phase: int = 0) -> list[Step]:
    """The steps in one row of a matrix of rates."""
    return [Step(first_phase + i, rates[i]) for i in np.flatnonzero(rates).tolist()]


class Phase(NamedTuple):
    steps: Sequence[Step]
    # The rate at which the time ends.
    exit_rate: float


class Phases(NamedTuple):
    """A phase-type time, in the form that a rule's moves read."""

    starts: Sequence[Choice]
    phases: Sequence[Phase]


@dataclass(frozen=True, eq=False)
class PhaseType:
    """The time to absorption from `alpha`. No phases means no time at all."""

    alpha: Floats
    # Between phases, with a zero diagonal; and out of each phase.
    moves: Floats
    exits: Floats

    def __len__(self) -> int:
        return len(self.alpha)

    def moment(self, k: int) -> float:
        """k! α (−T)^−k 1."""
        times, leaving = np.ones(len(self)), -self.generator
        for i in range(1, k + 1):
            times = i * (np.linalg.solve(leaving, times) if len(self) > 1 else times / self.exits)
        return float(self.alpha @ times)

    def tail(self, t: float) -> float:
        """α exp(T t) 1."""
        from scipy.linalg import expm  # slow to import

        return float(self.alpha @ expm(t * self.generator).sum(axis=1))

    @property
    def generator(self) -> Floats:
        return np.asarray(self.moves - np.diag(self.moves.sum(axis=1) + self.exits))

    @property
    def residual(self) -> "PhaseType":
        """The residual time: what is left of this time at a random moment."""
        visits = np.linalg.solve(-self.generator.T, self.alpha)
        return PhaseType(visits / visits.sum(), self.moves, self.exits)

    @property
    def for_rule(self) -> Phases:
        phases = [Phase(steps(row), rate) for row, rate in zip(self.moves, self.exits, strict=True)]
        return Phases(choices(self.alpha), phases)

    @property
    def mean(self) -> float:
        return self.moment(1)


NO_TIME = PhaseType(np.zeros(0), np.zeros((0, 0)), np.zeros(0))


def reachable(rates: Floats) -> NDArray[np.bool_]:
    """Entry [i, j] says whether phase j can follow phase i, itself included."""
    reach = (rates > 0) | np.eye(len(rates), dtype=bool)
    for _ in range(len(rates).bit_length()):
        reach = reach.astype(float) @ reach > 0
    return reach


def stationary_phases(rates: Floats) -> Floats:
    """The steady state of a small irreducible process with these rates; the diagonal is ignored."""
    equations = (rates - np.diag(rates.sum(axis=1))).T
    equations[-1] = 1
    return np.asarray(np.linalg.solve(equations, np.eye(len(rates))[-1]), float)


def off_diagonal(where: str, generator: Floats) -> Floats:
    moves = generator - np.diag(generator.diagonal())
    if (moves < 0).any():
        row = np.argwhere(moves < 0)[0, 0] + 1
        raise bad(
            where, f"row {row} has a negative rate off the diagonal. Only the diagonal may be negative."
        )
    return moves


def start_vector(where: str, value: Any, size: int) -> Floats:
    alpha = np.array([fields.share(place, entry) for place, entry in fields.entries(where, value)])
    if len(alpha) != size:
        raise bad(
            where, f"its length is {len(alpha)}, but there are {size} phases. Give one entry for each phase."
        )
    if abs(alpha.sum() - 1) > SLACK:
        raise bad(where, f"it sums to {alpha.sum():.12g}. Make it sum to 1.")
    return np.asarray(alpha / alpha.sum())


def _erlang(phases: int, rate: float, skip: float = 0.0) -> PhaseType:
    """With probability `skip`, one phase fewer."""
    alpha = np.zeros(phases)
    alpha[:2] = [1 - skip, skip][:phases]
    return PhaseType(alpha, rate * np.eye(phases, k=1), rate * np.eye(phases)[-1])


def _by_scv(where: str, mean: float, scv: float) -> PhaseType:
    if scv > 1:
        rare = 1 / (scv + 1) / (1 + math.sqrt((scv - 1) / (scv + 1)))
        alpha = np.array([1 - rare, rare])
        return PhaseType(alpha, np.zeros((2, 2)), 2 * alpha / mean)
    k, most = math.ceil(1 / scv - SLACK), limits().phases
    if k > most:
        raise bad(where, f"{scv:g} needs {k:,} phases, over the limit of {most}. Use at least {1 / most:g}.")
    if abs(k * scv - 1) < SLACK:
        return _erlang(k, k / mean)
    skip = (k * scv - math.sqrt(k * (1 + scv) - k * k * scv)) / (1 + scv)
    return _erlang(k, (k - skip) / mean, skip)


def _general(where: str, form: dict[str, Any]) -> PhaseType:
    generator = fields.matrix(f"{where}, generator", form["generator"])
    alpha = start_vector(f"{where}, alpha", form["alpha"], len(generator))
    moves = off_diagonal(f"{where}, generator", generator)
    exits = -generator.sum(axis=1)
    exits[abs(exits) <= 1e-13 * abs(generator.diagonal())] = 0
    if (exits < 0).any():
        row = np.argmax(exits < 0) + 1
        raise bad(
            f"{where}, generator", f"row {row} sums to more than 0. Make its diagonal entry more negative."
        )
    reach = reachable(moves)
    if not (ends := reach @ exits > 0).all():
        raise bad(
            f"{where}, generator",
            f"from phase {np.argmin(ends) + 1} the time never ends. Let a row that it leads to sum to less than 0.",
        )
    used = alpha @ reach > 0
    return PhaseType(alpha[used], moves[np.ix_(used, used)], exits[used])


def exponential(mean: float) -> PhaseType:
    return _erlang(1, 1 / mean)


DISTRIBUTION_KEYS = ("rate", "mean", "erlang", "scv", "alpha", "generator")


def distribution(where: str, value: Any, may_be_zero: bool = False) -> PhaseType:
    if not isinstance(value, dict):
        raise bad(where, f"{fields.shown(value)} is not a distribution. {_FORMS}")
    form = fields.keyed(where, value, DISTRIBUTION_KEYS)
    if set(form) == {"alpha", "generator"}:
        return _general(where, form)
    if set(form) == {"rate"}:
        return _erlang(1, fields.positive(f"{where}, rate", form["rate"]))
    if set(form) not in ({"mean"}, {"mean", "erlang"}, {"mean", "scv"}):
        raise bad(where, f"{' with '.join(form) or 'an empty table'} does not make a distribution. {_FORMS}")
    mean = fields.positive(f"{where}, mean", form["mean"], may_be_zero)
    if mean == 0:
        return NO_TIME
    if fields.with_numbers(form.get("scv")) == 0:
        cure = f"Come close with many phases: {{ mean = {mean:g}, erlang = 20 }} has scv 0.05."
        raise bad(f"{where}, scv", f"0 means a fixed time, which no Markov chain has. {cure}")
    if "scv" in form:
        return _by_scv(f"{where}, scv", mean, fields.positive(f"{where}, scv", form["scv"]))
    phases = fields.whole(f"{where}, erlang", form.get("erlang", 1), 1, limits().phases)
    return _erlang(phases, phases / mean)


def service_entries(service: Any, service_rates: Any, queues: int | None) -> list[tuple[str, Any]]:
    """`service_rates = [1, 2]` is short for `service = [{ rate = 1 }, { rate = 2 }]`."""
    if fields.either(service=service, service_rates=service_rates) == "service":
        return fields.per_queue("service", service, queues)
    rates = fields.per_queue("service_rates", service_rates, queues)
    return [(place, {"rate": fields.positive(place, rate)}) for place, rate in rates]


def exponential_rates(service: Any, service_rates: Any, queues: int | None) -> Floats:
    """For the families whose service is exponential."""
    fields.either(service_rates=service_rates, service=service)
    queues = queues or fields.count_queues(service_rates=service_rates, service=service)
    times = [
        (place, distribution(place, entry))
        for place, entry in service_entries(service, service_rates, queues)
    ]
    for place, time in times:
        if len(time) > 1:
            raise bad(place, "this family has exponential service. Give only a rate or a mean.")
    return np.array([time.exits[0] for _, time in times])
