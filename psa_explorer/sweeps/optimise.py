"""The polling schedule with the least waiting cost, Σ c_j E[W_j]."""

from __future__ import annotations

import functools
import itertools
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.keywords import checks_keywords
from psa_explorer.solver.base.request import Request, checked_load
from psa_explorer.solver.models import Model, Polling, model_from_dict
from psa_explorer.solver.results.estimate import Estimate, statuses
from psa_explorer.sweeps.paths import Table
from psa_explorer.sweeps.workers import Case, Workers, solve_all

Choice = tuple[float, ...]

_STEPS = [2.0**-k for k in range(2, 9)]
_MOST_QUEUES_TO_ORDER = 7
_LISTS = ("arrival_rates", "service", "service_rates", "bernoulli", "discipline", "switchover", "capacities")


@dataclass(frozen=True)
class Trial:
    """One polling schedule that a search has tried, with its cost.

    Attributes
    ----------
    choice : tuple
        The Bernoulli parameter of each queue, or the numbers of the queues in visiting order.
    cost : Estimate
        The weighted sum of the mean waits.
    waits : dict of str to Estimate
        The mean waits, as "E[W1]" and so on. Queues keep the numbers that they have in the original model.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.Polling(arrival_rates=[0.1, 0.1], service_rates=[1, 2], bernoulli=[0, 0])
    >>> trial = psa.best_order(model).best
    >>> trial.choice, list(trial.waits)
    ((1, 2), ['E[W1]', 'E[W2]'])
    """

    choice: Choice
    cost: Estimate
    waits: dict[str, Estimate]


@dataclass(frozen=True)
class Optimum:
    """The outcome of `best_bernoulli` or `best_order`.

    Attributes
    ----------
    model : Polling
        The model with the best schedule, ready for `solve`.
    trials : tuple of Trial
        All the schedules that were tried, cheapest first. They are ranked by cost plus error.
    note : str
        How the best was found, and how many others may be as good, given the errors.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.Polling(arrival_rates=[0.1, 0.1], service_rates=[1, 2], bernoulli=[0, 0])
    >>> psa.best_bernoulli(model).model.to_dict()["bernoulli"]
    [0.0, 1.0]
    """

    model: Model
    trials: tuple[Trial, ...]
    note: str

    @property
    def best(self) -> Trial:
        """The cheapest schedule.

        Returns
        -------
        Trial
            The first of `trials`, with its `choice`, `cost` and `waits`.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> model = psa.Polling(arrival_rates=[0.1, 0.1], service_rates=[1, 2], bernoulli=[0, 0])
        >>> psa.best_bernoulli(model).best.choice
        (0.0, 1.0)
        """
        return self.trials[0]


class _Trials:
    """Prices schedules, each once."""

    def __init__(
        self, model: Model, costs: Sequence[float] | None, load: float | None, digits: int, max_seconds: float
    ) -> None:
        if not isinstance(model, Polling):
            raise fields.bad(
                "family", f"only a polling model has a schedule, and this is {model.family}. Use a sweep."
            )
        rates = model.arrival_rates
        given = (
            rates / rates.sum() if costs is None else fields.rates("costs", costs, model.queues, zero=True)
        )
        self.costs = np.where(rates > 0, given, 0)
        if not self.costs.any():
            raise fields.bad(
                "costs", "no queue has both a cost and arrivals. Give such a queue a positive cost."
            )
        self.loads = rates * [time.mean for time in model.service]
        self.found: dict[Choice, Trial] = {}
        self._load = [model.load if load is None else checked_load(load)]
        self._request = Request(digits=digits, max_seconds=max_seconds)

    def price(
        self,
        pool: Workers,
        tables: dict[Choice, Table],
        progress: Callable[[float], None],
        place: Callable[[Choice, int], int] = lambda choice, queue: queue,
    ) -> None:
        """`place` says which queue of a schedule's model stands for a queue of the original."""
        new = [choice for choice in tables if choice not in self.found]
        queues = (np.flatnonzero(self.loads) + 1).tolist()
        names = [tuple(f"E[W{place(choice, j)}]" for j in queues) for choice in new]
        cases = [
            Case(functools.partial(model_from_dict, tables[choice]), self._load, measures)
            for choice, measures in zip(new, names, strict=True)
        ]
        for choice, (point,) in zip(new, solve_all(pool, cases, self._request, progress), strict=True):
            if isinstance(point, str):
                self.found[choice] = Trial(choice, Estimate(math.nan, None, "unreliable", point), {})
            else:
                waits = {j: point[f"E[W{place(choice, j)}]"] for j in queues}
                self.found[choice] = Trial(choice, self._cost(waits), {f"E[W{j}]": waits[j] for j in queues})

    def _cost(self, waits: dict[int, Estimate]) -> Estimate:
        counted = [(float(self.costs[j - 1]), wait) for j, wait in waits.items() if self.costs[j - 1]]
        value = sum(cost * wait.value for cost, wait in counted)
        note = next((wait.note for _, wait in counted if wait.note), "")
        if any(wait.error is None for _, wait in counted):
            return Estimate(value, None, "unreliable", note)
        error = sum(cost * (wait.error or 0) for cost, wait in counted)
        status = statuses(np.array([value]), np.array([error]), self._request.digits)[0]
        _, weakest = max(counted, key=lambda each: each[0] * (each[1].error or 0))
        return Estimate(value, error, status, "" if status == "converged" else note, weakest.method)

    def ranked(self) -> tuple[Trial, ...]:
        # By the most that each can cost: a poorly known value must not win by its error.
        trials = tuple(sorted(self.found.values(), key=lambda trial: _bounds(trial)[1]))
        if trials[0].cost.error is None:
            raise ModelError(f"No schedule gave a reliable cost. {trials[0].cost.note}", "load")
        return trials


def _bounds(trial: Trial) -> tuple[float, float]:
    value, error = trial.cost.value, trial.cost.error
    return (math.inf, math.inf) if error is None else (value - error, value + error)


def _doubts(trials: Sequence[Trial]) -> str:
    rivals = sum(_bounds(trial)[0] <= _bounds(trials[0])[1] for trial in trials[1:])
    failed = sum(trial.cost.error is None for trial in trials)
    text = f" Within the errors, {rivals} more cost the same; more digits may part them." if rivals else ""
    return text + (f" {failed} had no cost, being unstable or unreliable." if failed else "")


@checks_keywords
def best_bernoulli(
    model: Model,
    costs: Sequence[float] | None = None,
    *,
    load: float | None = None,
    digits: int = 5,
    max_seconds: float = 10,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Find the Bernoulli parameters of a polling model that minimise the waiting cost Σ c_j E[W_j].

    The search starts from the best of the schedules that the cμ rule suggests, and changes one parameter at a time,
    in steps from 1/4 down to 1/256. It finds a local minimum.

    Parameters
    ----------
    model : Polling
        The model whose service disciplines are to be chosen.
    costs : list of float, optional
        The weight c_j of each queue's mean wait. By default it is the queue's share of the arrivals, so that the
        cost is the mean wait of all customers.
    load : float, optional
        The load at which to compare the schedules. By default, the model's own.
    digits : int, default 5
        The significant digits that each solve aims for.
    max_seconds : float, default 10
        The time allowed for each solve.
    workers : int, optional
        How many local processes may share the work. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to solve on its cluster.
    progress : callable, optional
        Called as ``progress(fraction, text)`` while the work goes on. An exception from it stops the work.

    Returns
    -------
    Optimum
        The best schedule, its model, and all the schedules that were tried.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.Polling(arrival_rates=[0.1, 0.1], service_rates=[1, 2], bernoulli=[0, 0])
    >>> psa.best_bernoulli(model, costs=[5, 1]).best.choice  # serve the costly queue exhaustively
    (1.0, 0.0)
    """
    trials = _Trials(model, costs, load, digits, max_seconds)
    table = {key: value for key, value in model.to_dict().items() if key != "discipline"}

    def cheapest(choices: Sequence[Choice], stage: int) -> Trial:
        def report(share: float) -> None:
            if progress:
                progress(stage / (len(_STEPS) + 1), f"Optimising: {len(trials.found)} schedules tried")

        trials.price(pool, {choice: table | {"bernoulli": list(choice)} for choice in choices}, report)
        return trials.ranked()[0]

    with Workers(workers, scheduler) as pool:
        # Exhaustive service for the k queues with the most cost per unit of work, 1-limited for the rest.
        rank = np.argsort(np.argsort(-trials.costs / np.maximum(trials.loads, 1e-300), kind="stable"))
        starts = [tuple((rank < k).astype(float).tolist()) for k in range(model.queues + 1)]
        best = cheapest([*starts, tuple(map(float, table.get("bernoulli", starts[0])))], 0)
        for stage, step in enumerate(_STEPS, 1):
            while True:
                previous, best = best, cheapest(_neighbours(best.choice, step), stage)
                if _bounds(best)[1] >= _bounds(previous)[0]:  # no gain beyond the errors
                    break
    ranked = trials.ranked()
    note = f"The cheapest of {len(ranked)} schedules, found by a local search with steps down to 1/256."
    return Optimum(model_from_dict(table | {"bernoulli": list(best.choice)}), ranked, note + _doubts(ranked))


def _neighbours(choice: Choice, step: float) -> list[Choice]:
    return [
        (*choice[:j], min(1.0, max(0.0, q + change)), *choice[j + 1 :])
        for j, q in enumerate(choice)
        for change in (step, -step)
    ]


@checks_keywords
def best_order(
    model: Model,
    costs: Sequence[float] | None = None,
    *,
    load: float | None = None,
    digits: int = 5,
    max_seconds: float = 10,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Find the cyclic visiting order of a polling model that minimises the waiting cost Σ c_j E[W_j].

    Every order is tried. A queue keeps its name, its rates, its discipline and the switch-over time that leaves it.

    Parameters
    ----------
    model : Polling
        A model with cyclic order and at most 7 queues.
    costs : list of float, optional
        The weight c_j of each queue's mean wait. By default it is the queue's share of the arrivals, so that the
        cost is the mean wait of all customers.
    load : float, optional
        The load at which to compare the schedules. By default, the model's own.
    digits : int, default 5
        The significant digits that each solve aims for.
    max_seconds : float, default 10
        The time allowed for each solve.
    workers : int, optional
        How many local processes may share the work. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to solve on its cluster.
    progress : callable, optional
        Called as ``progress(fraction, text)`` while the work goes on. An exception from it stops the work.

    Returns
    -------
    Optimum
        The best schedule, its model, and all the schedules that were tried.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.Polling(arrival_rates=[0.2, 0.05, 0.05], service_rates=[1, 1, 1], bernoulli=[1, 1, 1])
    >>> psa.best_order(model, costs=[1, 1, 5]).best.choice  # the costly queue comes right after the busy one
    (1, 3, 2)
    """
    trials = _Trials(model, costs, load, digits, max_seconds)
    table = model.to_dict()
    if isinstance(model, Polling) and model.random_order:
        raise fields.bad("order", 'a random order has nothing to choose. Set order = "cyclic".')
    if model.queues > _MOST_QUEUES_TO_ORDER:
        raise fields.bad(
            "arrival_rates",
            f"{model.queues} queues have too many orders. Use at most {_MOST_QUEUES_TO_ORDER}.",
        )
    lists = {key: table[key] for key in _LISTS if key in table}
    kinds = [
        json.dumps([cost, *(entries[j] for entries in lists.values())]) for j, cost in enumerate(trials.costs)
    ]
    if "names" in table:  # they move with their queues, but do not make like queues unlike
        lists["names"] = table["names"]
    tables: dict[Choice, Table] = {}
    seen = set()
    for rest in itertools.permutations(range(2, model.queues + 1)):
        order = (1, *rest)
        cycle = [kinds[j - 1] for j in order]
        # Swapping like queues, or starting the cycle elsewhere, gives the same system.
        if (shape := min(tuple(cycle[k:] + cycle[:k]) for k in range(len(cycle)))) not in seen:
            seen.add(shape)
            tables[order] = table | {key: [entries[j - 1] for j in order] for key, entries in lists.items()}

    def report(share: float) -> None:
        if progress:
            progress(share, f"Optimising: {int(share * len(tables))} of {len(tables)} orders")

    with Workers(workers, scheduler) as pool:
        trials.price(pool, tables, report, place=lambda order, queue: order.index(queue) + 1)
    ranked = trials.ranked()
    note = (
        f"The cheapest of all {len(ranked)} different orders."
        if ranked[1:]
        else "Every order gives the same system."
    )
    return Optimum(model_from_dict(tables[ranked[0].choice]), ranked, note + _doubts(ranked))
