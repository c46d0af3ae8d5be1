"""The chains of a station and of a network with blocking, customer by customer, with none of the solver's code.

A move is (target, rate, what happened), so that flows can be counted.
"""

import math
from collections import Counter

import numpy as np

from tests.families.chains import Distribution, plus
from tests.families.closed_forms import phase_type

NEW = -1  # the phase of a service that has not begun


def _solved(start, moves, most):
    chain = Distribution(start, lambda state: [move[:2] for move in moves(state)], most)
    flows = Counter()
    for state, chance in zip(chain.states, chain.p, strict=True):
        for _, rate, events in moves(state):
            for event in events:
                flows[event] += chance * rate
    return chain, flows


def _begun(phases, count, alpha):
    """Every way in which the first `count` of these services can have begun."""
    if NEW not in phases[:count]:
        return [(phases, 1.0)]
    i = phases.index(NEW)
    return [
        (found, chance * later)
        for phase, chance in enumerate(alpha)
        if chance
        for found, later in _begun((*phases[:i], phase, *phases[i + 1 :]), count, alpha)
    ]


def _all_begun(lines, counts, times):
    ways = [((), 1.0)]
    for line, count, (alpha, _) in zip(lines, counts, times, strict=True):
        ways = [((*done, new), p * q) for done, p in ways for new, q in _begun(line, count, alpha)]
    return ways


def _put(lines, j, line):
    return (*lines[:j], tuple(line), *lines[j + 1 :])


def station(keys, most=math.inf):
    """For a table with `arrival_rates` and `service`: the true measures, and the chance at the edge."""
    rates, times = keys["arrival_rates"], [phase_type(each) for each in keys["service"]]
    classes, servers, capacity = range(len(rates)), keys.get("servers", 1), keys.get("capacity", math.inf)
    patience = 1 / keys["patience"]["mean"] if "patience" in keys else 0

    def serving(lines):
        held = [0 if keys.get("preemptive") else sum(phase != NEW for phase in line) for line in lines]
        for j in classes:
            held[j] += min(len(lines[j]) - held[j], servers - sum(held))
        return held

    def settled(lines, rate, *events):
        for found, chance in _all_begun(lines, serving(lines), times):
            yield (tuple(map(len, found)), found), rate * chance, events

    def moves(state):
        n, lines = state
        for j, line in enumerate(lines):
            rate = rates[j] * (keys["population"][j] - n[j] if "population" in keys else 1)
            if sum(n) < capacity:
                yield from settled(_put(lines, j, (*line, NEW)), rate, ("in", j))
            else:
                yield state, rate, [("lost", j)]
            busy, generator = serving(lines)[j], times[j][1]
            for i, phase in enumerate(line):
                without = _put(lines, j, line[:i] + line[i + 1 :])
                if i >= busy:
                    yield from settled(without, patience, ("gone", j)) if patience else ()
                    continue
                yield from settled(without, -generator[phase].sum(), ("served", j))
                for new in np.flatnonzero(generator[phase] > 0).tolist():
                    yield from settled(
                        _put(lines, j, (*line[:i], new, *line[i + 1 :])), generator[phase, new]
                    )

    chain, flows = _solved(((0,) * len(rates), ((),) * len(rates)), moves, most)
    total = {kind: sum(flows[kind, j] for j in classes) for kind in ("in", "lost", "gone", "served")}
    found = chain.values("E[L]", "sd[L]") | {"throughput": total["served"]}
    found["P[busy]"] = chain.mean(lambda n, _: min(sum(n), servers)) / servers
    for j in classes:
        length, waiting = chain[f"E[N{j + 1}]"], chain.mean(lambda n, lines, j=j: n[j] - serving(lines)[j])
        found |= {f"E[N{j + 1}]": length, f"E[Q{j + 1}]": waiting, f"throughput{j + 1}": flows["served", j]}
        found |= {f"E[S{j + 1}]": length / flows["in", j], f"E[W{j + 1}]": waiting / flows["in", j]}
    for name, kind in (("P[block]", "lost"), ("P[abandon]", "gone")):
        if total[kind]:
            found[name] = total[kind] / (total["in"] + total["lost"])
    return {name: value for name, value in found.items() if value}, chain.edge


def network(keys, most=math.inf):
    """A state holds each station's line without those who are blocked, and those in order, as (from, to)."""
    specs, routing = keys["service"], np.array(keys["routing"], float)
    times = [phase_type({k: v for k, v in each.items() if k != "servers"}) for each in specs]
    stations, servers = range(len(specs)), [each.get("servers", 1) for each in specs]
    room, blocking = keys.get("capacities", [math.inf] * len(specs)), keys.get("blocking", "after_service")

    def lengths(lines, blocked):
        return tuple(len(lines[j]) + sum(i == j for i, _ in blocked) for j in stations)

    def working(lines, blocked):
        return [int(min(len(lines[j]), servers[j] - sum(i == j for i, _ in blocked))) for j in stations]

    def settled(lines, blocked, rate, *events):
        n = lengths(lines, blocked)
        for place, (_, to) in enumerate(blocked):
            if n[to] < room[to]:
                rest = blocked[:place] + blocked[place + 1 :]
                yield from settled(_put(lines, to, (*lines[to], NEW)), rest, rate, *events)
                return
        for found, chance in _all_begun(lines, working(lines, blocked), times):
            yield (
                (n, (tuple(tuple(sorted(line, reverse=True)) for line in found), blocked)),
                rate * chance,
                events,
            )

    def moves(state):
        n, (lines, blocked) = state
        for stream in keys.get("arrivals", []):
            taken = [int(min(size, room[j] - n[j])) for j, size in enumerate(stream["batch"])]
            lost = [("lost", j) for j in stations for _ in range(stream["batch"][j] - taken[j])]
            longer = tuple(line + (NEW,) * more for line, more in zip(lines, taken, strict=True))
            yield from settled(longer, blocked, stream["rate"], *lost, *["in"] * sum(taken))
        for j, line in enumerate(lines):
            for i, phase in enumerate(line[: working(lines, blocked)[j]]):
                rest, generator = _put(lines, j, line[:i] + line[i + 1 :]), times[j][1]
                for new in np.flatnonzero(generator[phase] > 0).tolist():
                    yield from settled(_put(lines, j, (new, *rest[j])), blocked, generator[phase, new])
                ends = -generator[phase].sum()
                if routing[j].sum() < 1 - 1e-9:
                    yield from settled(rest, blocked, ends * (1 - routing[j].sum()), "out", ("left", j))
                for to in np.flatnonzero(routing[j]).tolist():
                    rate = ends * routing[j, to]
                    if to == j or n[to] < room[to]:
                        yield from settled(_put(rest, to, (*rest[to], NEW)), blocked, rate, ("left", j))
                    elif blocking == "after_service":
                        yield from settled(rest, (*blocked, (j, to)), rate, ("left", j))
                    elif blocking == "repeat":
                        yield from settled(_put(rest, j, (*rest[j], NEW)), blocked, rate)
                    else:
                        yield from settled(rest, blocked, rate, ("left", j), ("lost", to))

    n = (0,) * len(specs)
    for _ in range(keys.get("population", 0)):
        n = plus(n, next(j for j in stations if n[j] < room[j]))
    start, _, _ = next(settled(tuple((NEW,) * k for k in n), (), 1))
    chain, flows = _solved(start, moves, most)
    found = {}
    for j in stations:
        length, waiting = chain[f"E[N{j + 1}]"], chain.mean(lambda n, _, j=j: max(n[j] - servers[j], 0))
        found |= {f"E[N{j + 1}]": length, f"throughput{j + 1}": flows["left", j]}
        found |= {f"E[S{j + 1}]": length / flows["left", j], f"E[W{j + 1}]": waiting / flows["left", j]}
        found[f"P[busy{j + 1}]"] = chain.mean(lambda _, rest, j=j: working(*rest)[j]) / servers[j]
    if "arrivals" in keys:
        offered = sum(stream["rate"] * sum(stream["batch"]) for stream in keys["arrivals"])
        found |= {"throughput": flows["out"], "E[S]": chain["E[L]"] / flows["in"]}
        found["P[block]"] = sum(flows["lost", j] for j in stations) / offered
    return {name: value for name, value in found.items() if value}, chain.edge


def rules(keys, most=math.inf):
    """Each expression is read by Python itself. No variable passes `most`."""
    names = list(keys["state"])

    def moves(state):
        scope = vars(math) | keys.get("parameters", {}) | dict(zip(names, state[0], strict=True))
        for move in keys["move"]:
            if eval(move.get("when", "1"), scope):
                new = {name: int(eval(text, scope)) for name, text in move["set"].items()}
                rate = eval(str(move["rate"]), scope) * (keys.get("load", 1) if move.get("load") else 1)
                if max(new.values()) <= most:
                    yield (tuple((scope | new)[name] for name in names), None), rate, [move.get("name")]

    chain, flows = _solved((tuple(keys["state"].values()), None), moves, math.inf)
    found = {f"rate[{name}]": flow for name, flow in flows.items() if name}
    for j, name in enumerate(names, 1):
        found |= {
            f"E[{name}]": chain[f"E[N{j}]"],
            f"sd[{name}]": chain[f"sd[N{j}]"],
            f"P[{name} > 1]": chain[f"P[N{j}>1]"],
        }
    edge = chain.p[chain.counts.max(axis=1) > most - 8].sum()
    return {name: value for name, value in found.items() if value}, edge
