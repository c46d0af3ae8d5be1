"""Laws that a model's steady state must obey, none of which the algorithm imposes, as residuals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.rule import HEADER, call
from psa_explorer.solver.models import Model, Network, Polling, ServiceCoupled, ShortestQueue
from psa_explorer.solver.models.streams import Streams
from psa_explorer.solver.solved import Solved

# A weighted sum of measures. The weight of "" is a constant term.
Side = dict[str, float]


@dataclass(frozen=True)
class Identity:
    name: str
    source: str
    left: Side
    right: Side


@dataclass(frozen=True)
class Residual:
    """`holds` says that the sides differ by no more than `error`. Both are None if a side is unreliable."""

    name: str
    source: str
    left: float
    right: float
    error: float | None
    holds: bool | None


def needed_measures(model: Model) -> list[str]:
    """Name these in a request, and `residuals` leaves no law out."""
    sides = [side for law in _identities(model, model.load) for side in (law.left, law.right)]
    return list(dict.fromkeys(name for side in sides for name in side if name))


def residuals(solved: Solved, load: float) -> list[Residual]:
    """Every law that applies to the model, and whose measures were stored."""
    found = []
    for law in _identities(solved.model, load):
        names = (law.left.keys() | law.right.keys()) - {""}
        if not all(solved.stores(name) for name in names):
            continue
        estimates = {name: solved.estimate(name, load) for name in names}
        values = {name: estimate.value for name, estimate in estimates.items()} | {"": 1.0}
        left, right = (
            float(sum(w * values[name] for name, w in side.items())) for side in (law.left, law.right)
        )
        if any(estimate.error is None for estimate in estimates.values()):
            found.append(Residual(law.name, law.source, left, right, None, None))
            continue
        errors = {name: estimate.error or 0.0 for name, estimate in estimates.items()} | {"": 0.0}
        terms = [*law.left.items(), *law.right.items()]
        error = float(sum(abs(w) * (errors[name] + 1e-14 * abs(values[name])) for name, w in terms))
        found.append(Residual(law.name, law.source, left, right, error, abs(left - right) <= error))
    return found


def _identities(model: Model, load: float) -> Iterator[Identity]:
    if isinstance(model, Streams):
        yield from _one_server(model, load)
    elif isinstance(model, ShortestQueue):
        yield from _parallel_servers(model, load)
    elif isinstance(model, Network):
        yield from _stations(model, load)
    elif isinstance(model, ServiceCoupled):
        yield from _assembly(model, load)
    else:
        yield from _empty_state(model, load)


def _each(name: str, weights: Floats) -> Side:
    """`name` with each queue's number for `#`."""
    return {name.replace("#", str(j)): float(weight) for j, weight in enumerate(weights, 1) if weight}


def _one_server(model: Streams, load: float) -> Iterator[Identity]:
    rates = model.arrival_rates * (load / model.load)
    means, squares = (np.array([time.moment(k) for time in model.service]) for k in (1, 2))
    if isinstance(model, Polling) and any(model.switchover):
        yield from _with_switchover(model, load, rates, means, squares)
    elif model.finite:
        name = "The work admitted equals the time busy: Σ ρⱼ (1 − P[blockⱼ]) = P[L>0]"
        yield Identity(name, "flow balance", {"": load} | _each("P[block#]", -rates * means), {"P[L>0]": 1})
    else:
        yield Identity(
            "The system is empty: P[L=0] = 1 − ρ", "Blanc 1990, (3.11)", {"P[L=0]": 1}, {"": 1 - load}
        )
        work = rates @ squares / (2 * (1 - load)) if load < 1 else np.inf
        name = "Conservation law: the mean work is that of M/G/1"
        yield Identity(name, "Blanc 1990, (3.9) and (3.10)", {"E[Y]": 1}, {"": float(work)})


def _with_switchover(
    model: Polling, load: float, rates: Floats, means: Floats, squares: Floats
) -> Iterator[Identity]:
    # The law has no closed form for K-limited service with K > 1, for losses, or for this in random order.
    if model.finite or model.random_order or model.quota.max() > 0 or load >= 1:
        return
    walk = sum(time.mean for time in model.switchover)
    walk_square = walk**2 + sum(time.moment(2) - time.mean**2 for time in model.switchover)
    loads, cycle, leaves = rates * means, walk / (1 - load), 1 - model.stay
    total = load * (rates @ squares / (2 * (1 - load)) + walk_square / (2 * walk))
    total += cycle * ((load**2 - loads @ loads) / 2 + loads**2 @ (leaves + (model.quota < 0)))
    name = "Pseudo-conservation law: a weighted sum of the mean waits"
    left = _each("E[W#]", loads * (1 - rates * leaves * cycle))
    yield Identity(name, "Boxma & Groenendijk 1987, with Bernoulli schedules", left, {"": float(total)})


def _parallel_servers(model: ShortestQueue, load: float) -> Iterator[Identity]:
    shares = model.service_rates / model.service_rates.sum()
    admitted = {"": load} | ({"P[block]": -load} if model.finite else {})
    name = "The capacity in use equals the load admitted: Σ rⱼ P[Nⱼ>0]"
    yield Identity(name, "Blanc 1992, (8)", _each("P[N#>0]", shares), admitted)
    if np.ptp(shares) == 0:
        name = "The flows into and out of the empty state balance: P[L=1] = sρ P[L=0]"
        yield Identity(name, "Blanc 1992, (10)", {"P[L=1]": 1}, {"P[L=0]": model.queues * load})


def _stations(model: Network, load: float) -> Iterator[Identity]:
    for j, station in enumerate(model.stations, 1):
        # A first service or a general process makes the mean service time depend on the queue.
        if station.servers and station.plain and model.throughputs[j - 1]:
            busy = {f"P[N{j}>{k}]": 1 / station.servers for k in range(station.servers)}
            name = f"Queue {j} is as busy as the traffic equations say"
            utilisation = model.utilisations[j - 1] * load / model.load
            yield Identity(name, "van den Hout & Blanc, section 3, and Little's law", busy, {"": utilisation})


def _assembly(model: ServiceCoupled, load: float) -> Iterator[Identity]:
    for j in (group[0] + 1 for group in model.groups):
        rate = model.arrival_rates[j - 1]
        name = f"Queue {j} admits what is served: λ (1 − P[block{j}]) = μ P[busy]"
        served = {"P[busy]": model.finite_scale / load}
        yield Identity(name, "Evdokimova et al. 2017", {"": rate, f"P[block{j}]": -rate}, served)


def _empty_state(model: Model, load: float) -> Iterator[Identity]:
    """For a birth-death model, only states with one customer lead to the empty one."""
    if model.family != "birth_death":
        return
    rule, queues = model.rule(load), model.queues

    def rate_of_moves(state: Floats, step: int) -> float:
        out = rule.buffer()
        count = call(rule.address, state.astype(np.int64), rule.tables, out)
        moves = out[HEADER:].reshape(-1, queues + 2)[:count]
        return float(moves.view(float)[moves[:, 2:].sum(axis=1) == state.sum() + step, 0].sum())

    down = {f"P[N=({','.join(map(str, one))})]": rate_of_moves(one, -1) for one in np.eye(queues, dtype=int)}
    up = {"P[L=0]": rate_of_moves(np.zeros(queues), 1)}
    down = {name: rate for name, rate in down.items() if rate > 0}
    yield Identity("The flows into and out of the empty state balance", "Blanc 1987, (2.4)", down, up)
