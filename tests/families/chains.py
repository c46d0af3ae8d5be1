"""Each family's Markov chain, written out from the model's description with none of the solver's code.

A state is (queue lengths, the rest). Infinite queues are cut off at `most` customers in all.
"""

import math
import re

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from tests.families.closed_forms import phase_type


class Distribution:
    """The stationary distribution of the chain that `moves(state)` spans from `start`."""

    def __init__(self, start, moves, most=math.inf):
        index, self.states, entries = {start: 0}, [start], []
        for source, state in enumerate(self.states):
            for target, rate in moves(state):
                if rate > 0 and target != state and sum(target[0]) <= most:
                    if target not in index:
                        index[target] = len(self.states)
                        self.states.append(target)
                    entries += [(index[target], source, rate), (source, source, -rate)]
        rows, columns, rates = zip(*entries, strict=True)
        balance = sparse.csc_array((rates, (rows, columns)), dtype=float)
        self.p = _gth(balance.T.toarray()) if len(index) <= 400 else _pinned(balance)
        self.counts = np.array([state[0] for state in self.states])
        self.edge = self.p[self.counts.sum(axis=1) == most].sum()

    def mean(self, function):
        return float(self.p @ np.array([function(*state) for state in self.states], float))

    def variable(self, name):
        n = self.counts
        if name[0] == "N":
            return n[:, int(name[1:]) - 1]
        idle = (n == 0).sum(axis=1) - np.maximum(n.shape[1] - n.sum(axis=1), 0)
        return {"L": n.sum(axis=1), "D": np.ptp(n, axis=1), "J": idle}[name]

    def __getitem__(self, measure):
        """A measure of the queue lengths alone, by its name."""
        kind, inside = measure[:-1].split("[")
        if kind == "corr":
            covariance = np.cov([self.variable(x) for x in inside.split(",")], aweights=abs(self.p), ddof=0)
            return covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1])
        if inside.startswith("N=("):
            return self.p @ (self.counts == [int(n) for n in inside[3:-1].split(",")]).all(axis=1)
        if kind == "P":
            parts = [re.split("([=>])", part) for part in inside.split(",")]
            tests = [{"=": np.equal, ">": np.greater}[sign](self.variable(x), int(k)) for x, sign, k in parts]
            return self.p @ np.all(tests, axis=0)
        name, _, power = inside.partition("^")
        x = self.variable(name).astype(float) ** int(power or 1)
        return self.p @ x if kind == "E" else math.sqrt(self.p @ (x - self.p @ x) ** 2)

    def values(self, *measures):
        return {measure: float(self[measure]) for measure in measures}


def _gth(rates):
    """Dense elimination without subtraction (GTH), so that tiny entries keep their digits."""
    for k in range(len(rates) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    p = np.ones(len(rates))
    for k in range(1, len(rates)):
        p[k] = p[:k] @ rates[:k, k]
    return p / p.sum()


def _pinned(balance):
    factors = splu(balance[1:, 1:], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    p = np.append(1, factors.solve(-balance[1:, [0]].toarray().ravel()))
    return p / p.sum()


def plus(n, j, step=1):
    return (*n[:j], n[j] + step, *n[j + 1 :])


def _has_room(model, n, j):
    return "capacities" not in model or n[j] < model["capacities"][j]


def _arrivals(model, n, rest):
    for j, rate in enumerate(model["arrival_rates"]):
        if _has_room(model, n, j):
            yield (plus(n, j), rest), rate


def services_of(model):
    return model.get("service") or [{"rate": rate} for rate in model["service_rates"]]


def disciplines_of(model):
    return model.get("discipline") or [{"bernoulli": q} for q in model["bernoulli"]]


def polling(model, most=math.inf):
    """The rest is None (idle) or (activity, queue, phase, services left in this visit or None)."""
    queues, disciplines = len(model["arrival_rates"]), disciplines_of(model)
    laws = {"serve": [phase_type(spec) for spec in services_of(model)]}
    laws["walk"] = [None if s.get("mean") == 0 else phase_type(s) for s in model.get("switchover", [])]
    walks, at_random = any(laws["walk"]), model.get("order") == "random"

    def begin(activity, j, left):
        return [((activity, j, phase, left), p) for phase, p in enumerate(laws[activity][j][0]) if p]

    def poll(n, j):
        if n[j] == 0:
            return leave(n, j)
        if disciplines[j] == "gated":
            return begin("serve", j, n[j])
        return begin("serve", j, None if disciplines[j] == "exhaustive" else disciplines[j].get("limit"))

    def leave(n, j):
        return begin("walk", j, None) if walks and laws["walk"][j] else go_on(n, j)

    def go_on(n, j):
        if not walks and not any(n):
            return [(None, 1)]
        choices = [k for k in range(queues) if walks or n[k]] if at_random else [(j + 1) % queues]
        return [(rest, p / len(choices)) for k in choices for rest, p in poll(n, k)]

    def after_service(n, j, left):
        if n[j] == 0 or left == 1:
            return leave(n, j)
        stays = disciplines[j].get("bernoulli", 1) if isinstance(disciplines[j], dict) else 1
        again = [(rest, stays * p) for rest, p in begin("serve", j, left and left - 1)]
        return again + [(rest, (1 - stays) * p) for rest, p in leave(n, j)]

    def moves(state):
        n, rest = state
        if rest is None:
            for (m, _), rate in _arrivals(model, n, None):
                yield from (((m, new), rate * p) for new, p in poll(m, m.index(1)))
            return
        yield from _arrivals(model, n, rest)
        activity, j, phase, left = rest
        row = laws[activity][j][1][phase]
        yield from (((n, (activity, j, other, left)), rate) for other, rate in enumerate(row))
        m = plus(n, j, -1) if activity == "serve" else n
        for new, p in after_service(m, j, left) if activity == "serve" else go_on(n, j):
            yield (m, new), -row.sum() * p

    empty = (0,) * queues
    return Distribution((empty, leave(empty, 0)[0][0] if walks else None), moves, most)


def joining(model, n):
    """The chance that an arrival to the shortest-queue system in state n picks each queue."""
    lengths = np.array([count if _has_room(model, n, j) else math.inf for j, count in enumerate(n)])
    weights = np.array(model.get("weights", [1] * len(n))) * (lengths == lengths.min())
    return weights / weights.sum()


def birth_death(queues, arrival, departure, most=math.inf, capacities=None):
    """`arrival(n)` and `departure(n)` give one rate per queue."""

    def moves(state):
        n = state[0]
        for j, (up, down) in enumerate(zip(arrival(n), departure(n), strict=True)):
            if capacities is None or n[j] < capacities[j]:
                yield (plus(n, j), None), up
            if n[j]:
                yield (plus(n, j, -1), None), down

    return Distribution(((0,) * queues, None), moves, most)


def shortest_queue(model, most=math.inf):
    mus, rate = model["service_rates"], model["arrival_rate"]
    return birth_death(
        len(mus), lambda n: rate * joining(model, n), lambda n: mus, most, model.get("capacities")
    )


def _shared_server(model, shares, most):
    def departure(n):
        share = shares(np.array(n))
        return np.array(model["service_rates"]) * share / (share.sum() or 1)

    rates = model["arrival_rates"]
    return birth_death(len(rates), lambda n: rates, departure, most, model.get("capacities"))


def coupled_processors(model, most=math.inf):
    return _shared_server(model, lambda n: (n > 0) * np.array(model.get("weights", 1)), most)


def longest_queue(model, most=math.inf):
    """Without pre-emption, the rest is the queue in service."""
    if model.get("preemptive", True):
        return _shared_server(model, lambda n: n == n.max(), most)

    def moves(state):
        n, serving = state
        for (m, _), rate in _arrivals(model, n, None):
            yield (m, m.index(1) if serving is None else serving), rate
        if serving is not None:
            m = plus(n, serving, -1)
            longest = [j for j in range(len(m)) if m[j] == max(m) > 0] or [None]
            yield from (((m, j), model["service_rates"][serving] / len(longest)) for j in longest)

    return Distribution(((0,) * len(model["arrival_rates"]), None), moves, most)


def service_coupled(model):
    def moves(state):
        yield from _arrivals(model, *state)
        if all(state[0]):
            yield (tuple(n - 1 for n in state[0]), None), model["service_rate"]

    return Distribution(((0,) * len(model["capacities"]), None), moves)


def network(model, most):
    """The rest is (the arrival phase, for each station the sorted phases of its busy servers)."""
    stations = model["service"]
    queues = len(stations)
    routing = np.array(model.get("routing", np.zeros((queues, queues))))
    process = model.get("arrival_process") or {
        "D0": [[0]],
        "marks": [{"batch": stream["batch"], "D": [[stream["rate"]]]} for stream in model["arrivals"]],
    }
    marks = [{"batch": [0] * queues, "D": process["D0"]}, *process["marks"]]
    laws = [{"usual": phase_type(spec), "first": phase_type(spec.get("first", spec))} for spec in stations]

    def seat(n, busy, was_empty):
        """Every way in which free servers take up waiting customers, with its probability."""
        for j in range(queues):
            if len(busy[j]) < min(n[j], stations[j].get("servers", 1)):
                law = "first" if was_empty[j] and not busy[j] and "first" in stations[j] else "usual"
                return [
                    (seated, p * q)
                    for phase, p in enumerate(laws[j][law][0])
                    if p
                    for seated, q in seat(n, _with(busy, j, (*busy[j], (law, phase))), was_empty)
                ]
        return [(busy, 1)]

    def moves(state):
        n, (source, busy) = state
        was_empty = [count == 0 for count in n]
        for mark in marks:
            m = tuple(a + b for a, b in zip(n, mark["batch"], strict=True))
            for target, rate in enumerate(mark["D"][source]):
                yield from (((m, (target, new)), rate * p) for new, p in seat(m, busy, was_empty))
        for j in range(queues):
            for place, (law, phase) in enumerate(busy[j]):
                others, row = busy[j][:place] + busy[j][place + 1 :], laws[j][law][1][phase]
                for other, rate in enumerate(row):
                    yield (n, (source, _with(busy, j, (*others, (law, other))))), rate
                gone = plus(n, j, -1)
                ways = [(plus(gone, k), routing[j, k]) for k in range(queues)] + [
                    (gone, 1 - routing[j].sum())
                ]
                for m, q in ways:
                    for new, p in seat(m, _with(busy, j, others), was_empty) if q > 1e-12 else []:
                        yield (m, (source, new)), -row.sum() * q * p

    return Distribution(((0,) * queues, (0, ((),) * queues)), moves, most)


def _with(busy, j, servers):
    return (*busy[:j], tuple(sorted(servers)), *busy[j + 1 :])
