"""The kinds of model. Each draws a model and a load, and works out what is true of them."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.questions import theory
from benchmarks.questions.draw import Draw, rounded
from benchmarks.questions.theory import beyond, from_ratios, mp
from benchmarks.questions.topics import Count, Pair, Topic, Values
from tests.families import chains, closed_forms

Keys = dict[str, Any]


class Known(NamedTuple):
    """`family` is the name of the library's class, and `keys` are its arguments."""

    family: str
    keys: Keys
    load: float
    topics: list[Topic]


KINDS: dict[str, Callable[[Draw], Known]] = {}


def kind(function: Callable[[Draw], Known]) -> Callable[[Draw], Known]:
    KINDS[function.__name__] = function
    return function


def _mmc(d: Draw, load: float, servers: int) -> np.ndarray:
    return from_ratios(load * servers / np.minimum(np.arange(1, servers + d.depth(load)), servers))


def _servers(d: Draw) -> int:
    return d.pick(1, d.whole(2, 10), d.whole(2, 30), d.whole(20, 400))


def _times_behind(seen: np.ndarray, mu: float, servers: int) -> list[Topic]:
    """The wait and the sojourn of a customer who finds n others with chance seen[n]."""
    place = beyond(seen, servers - 1)
    # One service is a geometric number of stages at the rate of all servers together.
    both = lfilter([0, 1 / servers], [1, 1 / servers - 1], np.append(place, np.zeros(75 * servers)))
    sojourn = theory.stages("S", [(both, servers * mu)])
    return [sojourn, theory.stages("W", [(place, servers * mu)])] if place[1:].sum() > 1e-100 else [sojourn]


@kind
def mmc(d: Draw) -> Known:
    load, mu, servers = d.load(), d.rate(), _servers(d)
    rate, p = load * servers * mu, _mmc(d, load, servers)
    topics = [Count("L", p), Count("L", p), Count("Q", beyond(p, servers))]
    keys = {"arrival_rate": rate, "service_rate": mu, "servers": servers}
    return Known("Queue", keys, load, topics + theory.mmc_times(p, rate, mu, servers) * 2)


@kind
def mmck(d: Draw) -> Known:
    """With no room to wait, this is Erlang B."""
    load, mu, servers = d.load(5), d.rate(), _servers(d)
    capacity, rate = servers + d.pick(0, d.whole(1, 20), d.whole(5, 300)), load * servers * mu
    p = from_ratios(load * servers / np.minimum(np.arange(1, capacity + 1), servers))
    admitted = p[:-1].sum()
    losses = Values({"P[block]": p[-1]})
    flows = Values({"throughput": rate * admitted, "P[busy]": load * admitted})
    topics = [Count("L", p), Count("L", p), losses, losses, flows]
    keys = {"arrival_rate": rate, "service_rate": mu, "servers": servers, "capacity": capacity}
    return Known("Queue", keys, load, topics + _times_behind(p[:-1] / admitted, mu, servers))


@kind
def erlang_a(d: Draw) -> Known:
    load, mu, servers = d.load(2), d.rate(), _servers(d)
    rate, patience = load * servers * mu, rounded(mu * d.between(0.05, 20))
    n = np.arange(1, servers + int(2 * rate / patience) + d.depth(0.5))
    p = from_ratios(rate / (mu * np.minimum(n, servers) + patience * np.maximum(n - servers, 0)))
    line = beyond(p, servers)
    topics = [
        Count("L", p),
        Count("Q", line),
        Values({"P[abandon]": patience * line @ range(len(line)) / rate}),
    ]
    if line[1] > 1e-100:
        topics += [theory.impatient_wait(beyond(p, servers - 1), servers * mu, patience)] * 2
    keys = {"arrival_rate": rate, "service_rate": mu, "servers": servers, "patience": {"rate": patience}}
    return Known("Queue", keys, load, topics)


@kind
def finite_source(d: Draw) -> Known:
    load, mu, servers = d.load(5), d.rate(), d.pick(1, d.whole(2, 20))
    population = servers + d.whole(1, 200)
    rate, n = load * servers * mu / population, np.arange(population)
    p = from_ratios(rate * (population - n) / (mu * np.minimum(n + 1, servers)))
    flow = rate * (population - n) * p[:-1]
    topics = [Count("L", p), Count("Q", beyond(p, servers)), Values({"throughput": flow.sum()})]
    keys = {"arrival_rate": rate, "service_rate": mu, "servers": servers, "population": population}
    return Known("Queue", keys, load, topics + _times_behind(flow / flow.sum(), mu, servers))


@kind
def infinite_servers(d: Draw) -> Known:
    load, mu = d.load(300), d.rate()
    p = from_ratios(load / np.arange(1, int(2 * load) + d.depth(0.5)))
    keys = {"arrival_rate": load * mu, "service_rate": mu, "servers": math.inf}
    return Known("Queue", keys, load, [Count("L", p)] * 4 + [theory.stages("S", [(np.array([0, 1.0]), mu)])])


def _phases(d: Draw, mean: float) -> Keys:
    return {"mean": mean} | d.pick({"erlang": d.whole(2, 10)}, {"scv": d.between(1.5, 30)})


@kind
def mph1(d: Draw) -> Known:
    """As a queue, as a network's one station, or as one polled queue, whose switch-over time is a vacation."""
    load, mu, family = d.load(), d.rate(), d.pick("Queue", "Queue", "Network", "Polling")
    rate, service, back = load * mu, _phases(d, 1 / mu), rounded(mu * d.between(0.1, 1000))
    alpha, generator = closed_forms.phase_type(service)
    # Neuts 1981, theorem 3.2.1: p[n] = (1 - load) alpha R^n.
    step = rate * np.linalg.inv(rate * (np.eye(len(alpha)) - alpha) - generator)
    size = d.depth(max(*abs(np.linalg.eigvals(step)), rate / (rate + back)))
    p = theory.powers((1 - load) * alpha, step, size).sum(axis=1)
    # The service is one of several branches, each of k stages.
    k, speeds = service.get("erlang", 1), -generator.diagonal()
    branches = [(a / mp.fsum(alpha), mp.mpf(r)) for a, r in zip(alpha, speeds, strict=True) if a]
    idle = 1 - rate * sum(k * a / r for a, r in branches)

    def holding(s: Any) -> Any:
        return sum(a * (r / (r + s)) ** k for a, r in branches)

    def wait(s: Any) -> Any:
        return idle * s / (s - rate * (1 - holding(s))) * (back / (back + s) if family == "Polling" else 1)

    # The wait is itself of phase type, and the eigenvalues of its generator are close to the poles.
    waiting = generator + np.outer(generator.sum(axis=1), rate * alpha @ np.linalg.inv(generator))
    starts = [(mp.mpc(z), mp.mpc(z) * (1 + 1e-9)) for z in np.linalg.eigvals(waiting / mu)]
    poles = [mu * mp.findroot(lambda z: 1 - rate * (1 - holding(mu * z)) / (mu * z), two) for two in starts]
    keys, station = {"arrival_rate": rate, "service": service}, "" if family == "Queue" else "1"
    if family == "Network":
        keys = {"arrivals": [{"rate": rate}], "service": [service]}
    if family == "Polling":
        keys = {"arrival_rates": [rate], "service": [service], "switchover": [{"rate": back}]}
        keys["discipline"] = ["exhaustive"]
        poles.append(mp.mpf(-back))
        p = lfilter([back], [rate + back, -rate], p)
    topics: list[Topic] = [
        Count("L", p, rounding=1e-13 + 1e-15 * size),
        theory.transformed(f"W{station}", wait, mu, poles),
        theory.transformed(f"S{station}", lambda s: wait(s) * holding(s), mu, poles),
    ]
    return Known(family, keys, load, topics)


@kind
def priority(d: Draw) -> Known:
    """Two exponential classes, whose service rates may be far apart."""
    load, preemptive, mu = d.load(), d.pick(True, False), d.rate()
    mus = [mu, rounded(mu * d.pick(1, d.between(0.2, 5), d.between(1e-3, 1e3), d.between(1e-9, 1e9)))]
    rates = [load * share * each for share, each in zip(d.shares(2), mus, strict=True)]
    l1, l2, m1, m2 = map(mp.mpf, rates + mus)
    idle = 1 - l1 / m1 - l2 / m2

    def stretched(s: Any) -> Any:
        """The argument that lengthens a time by the busy periods of class 1 that begin in it."""
        root = mp.sqrt(s + l1 + m1 - gap) * mp.sqrt(s + l1 + m1 + gap)
        return s + l1 - 2 * l1 * m1 / (s + l1 + m1 + root)

    def work(s: Any) -> Any:
        return idle / (1 - l1 / (m1 + s) - l2 / (m2 + s))

    def first(s: Any) -> Any:
        return (1 - l1 / m1 if preemptive else idle + l2 / (m2 + s)) / (1 - l1 / (m1 + s))

    def second(s: Any, own: Any) -> Any:
        """The wait of class 2 if `own` is 0, and its sojourn if `own` is s."""
        longer = stretched(s)
        return work(longer) * m2 / (m2 + own + (longer - s if preemptive else 0))

    gap = 2 * mp.sqrt(l1 * m1)
    transforms = {
        "W1": first,
        "S1": lambda s: first(s) * m1 / (m1 + s),
        "W2": lambda s: second(s, 0),
        "S2": lambda s: second(s, s),
    }
    times = {
        name: theory.transformed(name, each, math.sqrt(mu * mus[1])) for name, each in transforms.items()
    }
    times["W2"].closed = times["S2"].closed = False  # only their transforms have a formula
    means = {f"E[N{j}]": rates[j - 1] * times[f"S{j}"].moments[0] for j in (1, 2)}
    topics = [*times.values(), *[Values(means | {"P[L=0]": float(idle)})] * 2]
    if preemptive:
        topics += [Count("N1", _mmc(d, rates[0] / mu, 1))] * 2
    if mus[1] == mu:
        topics += [Count("L", _mmc(d, load, 1))] * 2
    return Known(
        "Queue", {"arrival_rates": rates, "service_rates": mus, "preemptive": preemptive}, load, topics
    )


@kind
def jackson(d: Draw) -> Known:
    """Stations in series, perhaps with a way back from the last to the first."""
    load, size, back, flow = d.load(), d.pick(2, 2, 3), d.pick(0, 0, d.between(0.05, 0.6)), d.rate()
    servers = [d.pick(1, 1, d.whole(2, 8)) for _ in range(size)]
    relative = d.random.permutation([1] + [d.between(d.pick(0.3, 0.3, 1e-4), 0.8) for _ in range(size - 1)])
    mus = [flow / (c * share) for c, share in zip(servers, relative.tolist(), strict=True)]
    routing = np.eye(size, k=1) + back * np.eye(size, k=1 - size)
    margins = [_mmc(d, load * share, c) for c, share in zip(servers, relative, strict=True)]
    total, j = margins[0], int(d.random.integers(size))
    for margin in margins[1:]:
        total = np.convolve(total, margin)
    rate = load * flow * (1 - back)
    topics = [
        Count("L", total),
        Count(f"N{j + 1}", margins[j]),
        Values({"E[S]": total @ range(len(total)) / rate}),
    ]
    topics += theory.mmc_times(margins[j], load * flow, mus[j], servers[j], str(j + 1))
    if load < 0.985:
        first, second = np.indices((len(margins[0]), len(margins[1])))
        topics += [Pair(first.ravel(), second.ravel(), np.outer(*margins[:2]).ravel())] * 3
    service = [{"rate": mu, "servers": c} for mu, c in zip(mus, servers, strict=True)]
    keys = {"arrivals": [{"rate": rate}], "service": service, "routing": routing.tolist()}
    return Known("Network", keys, load, topics)


@kind
def closed_network(d: Draw) -> Known:
    """A ring. Its load is a factor on the speed of station 1."""
    load, size = d.shake(d.pick(1.0, d.between(0.1, 10))), d.pick(2, 3)
    population, spread = d.whole(2, 200 if size == 2 else 40), d.pick(3, 3, 1000)
    mus, servers = (
        [d.rate(spread) for _ in range(size)],
        [d.pick(1, 1, d.whole(2, 5), math.inf) for _ in range(size)],
    )
    speeds = [load * mus[0], *mus[1:]]
    weights = [[mp.mpf(1)] for _ in mus]
    for row, mu, c in zip(weights, speeds, servers, strict=True):
        for n in range(1, population + 1):
            row.append(row[-1] / mu / min(n, c))
    heads = [n for n in itertools.product(range(population + 1), repeat=size - 1) if sum(n) <= population]
    states = [(*n, population - sum(n)) for n in heads]
    products = [mp.fprod(row[k] for row, k in zip(weights, n, strict=True)) for n in states]
    total, counts = mp.fsum(products), np.array(states)
    pair = Pair(counts[:, 0], counts[:, 1], np.array([float(each / total) for each in products]))
    flow = speeds[0] * pair.p @ np.minimum(pair.first, servers[0])
    service = [{"rate": mu, "servers": c} for mu, c in zip(mus, servers, strict=True)]
    keys = {"population": population, "service": service, "routing": np.roll(np.eye(size), 1, 1).tolist()}
    values = Values({"throughput": flow, "E[S1]": pair.p @ pair.first / flow})
    return Known("Network", keys, load, [pair, *pair.margins(), values])


def _written_out(
    d: Draw, load: float, names: list[str], moves: list[Keys], finite: bool = False
) -> tuple[str, Keys, str]:
    """These moves as a Rules or a Custom model: its family, its keys, and its name for the first variable."""
    if d.pick(True, True, False):
        return "Rules", {"state": dict.fromkeys(names, 0), "move": moves, "load": load}, names[0]
    code = [
        (
            eval(
                f"lambda {', '.join(names)}: ({move.get('when', 1)}) and (({', '.join(targets)},), {move['rate']})"
            ),
            move,
        )
        for move in moves
        for targets in [[move["set"].get(name, name) for name in names]]
    ]

    def custom(state: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], float, int]]:
        for function, move in code:
            if found := function(*state):
                yield *found, int(move.get("load", False))

    return (
        "Custom",
        {"moves": custom, "start": (0,) * len(names), "queues": 1, "load": load, "finite": finite},
        "N1",
    )


@kind
def phase_arrivals(d: Draw) -> Known:
    """Erlang or hyperexponential times between arrivals, at one exponential server, with or without a capacity."""
    capacity, mu = d.pick(None, d.whole(2, 30)), d.rate()
    load, (alpha, generator) = d.load(3 if capacity else 0.999), closed_forms.phase_type(_phases(d, 1 / mu))
    arrive, change = np.outer(-generator.sum(axis=1), alpha), generator - np.diag(generator.diagonal())
    size, served = len(alpha), mu * np.eye(len(alpha))
    if capacity:
        up, down = np.eye(capacity + 1, k=1), np.eye(capacity + 1, k=-1)
        up[-1, -1] = 1
        rates = load * (np.kron(up, arrive) + np.kron(np.eye(capacity + 1), change)) + np.kron(down, served)
        p = chains._gth(rates).reshape(-1, size)
    else:
        decay = 1 - (1 - load) / (
            1 if change.any() else 20
        )  # a bound, for a squared coefficient of variation to 30
        p = theory.matrix_geometric(load * arrive, load * change, served, load * change, d.depth(decay))
    lost = p[-1] @ arrive.sum(axis=1) / mu
    if d.pick(True, False):
        process = {
            "D0": (load * generator).tolist(),
            "marks": [{"batch": [1], "D": (load * arrive).tolist()}],
        }
        family, keys, name = "Network", {"arrival_process": process, "service": [{"rate": mu}]}, "L"
        keys |= {"capacities": [capacity]} if capacity else {}
    else:
        moves = [{"when": "n > 0", "rate": mu, "set": {"n": "n - 1"}}]
        for block, n in ((change, "n"), (arrive, f"min(n + 1, {capacity})" if capacity else "n + 1")):
            for i, j in np.argwhere(block > 0).tolist():
                target = {"n": n, "phase": str(j)}
                moves.append(
                    {"when": f"phase == {i}", "rate": float(block[i, j]), "load": True, "set": target}
                )
        family, keys, name = _written_out(d, load, ["n", "phase"], moves, bool(capacity))
    topics: list[Topic] = [Count(name, p.sum(axis=1), not capacity, 1e-13 + 2e-16 * len(p))] * 2
    if capacity and family == "Network":
        topics.append(Values({"P[block]": lost}, closed=False))
    return Known(family, keys, load, topics)


@kind
def batches(d: Draw) -> Known:
    """Single customers and batches of one size, at one exponential server."""
    load, mu, size, single = d.load(), d.rate(), d.whole(2, 25), d.pick(0, d.between(0.1, 0.99))
    rates = {1: single * mu, size: (1 - single) * mu / size} if single else {size: mu / size}
    # The flow down across each level equals the flow up, from the `size` levels below it.
    crossing = [load * sum(rate for batch, rate in rates.items() if batch > k) / mu for k in range(size)]
    p = lfilter([1 - load], [1, *np.negative(crossing)], np.eye(1, size * d.depth(load))[0])
    if d.pick(True, False):
        arrivals = [{"rate": load * rate, "batch": [batch]} for batch, rate in rates.items()]
        family, keys, name = "Network", {"arrivals": arrivals, "service": [{"rate": mu}]}, "L"
    else:
        moves = [{"rate": rate, "load": True, "set": {"n": f"n + {batch}"}} for batch, rate in rates.items()]
        family, keys, name = _written_out(
            d, load, ["n"], [*moves, {"when": "n > 0", "rate": mu, "set": {"n": "n - 1"}}]
        )
    return Known(family, keys, load, [Count(name, p, rounding=1e-13 + 1e-14 / (1 - load))])


@kind
def own_rates(d: Draw) -> Known:
    """One queue whose rates change with its length: customers balk, or the server speeds up at a threshold."""
    mu, k, slow = d.rate(), d.whole(2, 80), d.between(0.3, 0.95)
    arrival, departure, most = d.pick(
        (f"{mu} / (1 + n / {k})", f"{mu}", 3),
        (f"{mu}", f"{mu} * ({slow} if n < {k} else 1)", 0.999),
        (f"{mu} * (1 if n < {k} else {slow})", f"{mu} * {slow}", 0.999),
        (f"{mu}", f"{mu} * n / (n + {slow})", 0.999),
    )
    load, (up, down) = d.load(most), (eval(f"lambda n: {text}") for text in (arrival, departure))
    size = 6 * k + d.depth(load if most < 1 else 0.5)
    p = from_ratios(np.array([load * up(n) / down(n + 1) for n in range(size)]))
    if d.pick(True, False):
        rates = {"arrival": [arrival.replace("n ", "n1 ")], "departure": [departure.replace("n ", "n1 ")]}
        family, keys, name = "BirthDeath", rates | {"load": load}, "L"
    else:
        leave = {"when": "n > 0", "rate": departure, "set": {"n": "n - 1"}}
        family, keys, name = _written_out(
            d, load, ["n"], [{"rate": arrival, "load": True, "set": {"n": "n + 1"}}, leave]
        )
    return Known(family, keys, load, [Count(name, p)])


@kind
def retrials(d: Draw) -> Known:
    """M/M/1 in which a caller who finds the server busy tries again (Falin and Templeton 1997, section 1.2)."""
    load, mu = d.load(0.99), d.rate()
    nu = rounded(mu * d.pick(d.between(0.1, 10), d.between(0.1, 1e6)))
    n = np.arange(2 * d.depth(load))
    busy = load * from_ratios(load * (1 + load * mu / (nu * n[1:])))
    p = np.append(busy * mu / (load * mu + nu * n), busy)
    pair = Pair(np.tile(n, 2), np.repeat([0, 1], len(n)), p, names=("orbit", "busy"))
    moves = [
        {"rate": mu, "load": True, "set": {"busy": "1", "orbit": "orbit + busy"}},
        {"when": "orbit and not busy", "rate": f"{nu} * orbit", "set": {"busy": "1", "orbit": "orbit - 1"}},
        {"name": "done", "when": "busy", "rate": mu, "set": {"busy": "0"}},
    ]
    topics = [*[pair.margins()[0]] * 3, pair, Values({"rate[done]": load * mu, "P[busy=1]": load})]
    return Known("Rules", {"state": {"orbit": 0, "busy": 0}, "move": moves, "load": load}, load, topics)


def _one_server(
    d: Draw, load: float, mus: list[float]
) -> tuple[str, Keys, Callable[..., chains.Distribution]]:
    """One server that works whenever any queue has a customer: the family, its keys, and its chain."""
    rates = [load * share * mu for share, mu in zip(d.shares(len(mus), d.pick(5, 5, 1000)), mus, strict=True)]
    disciplines = [d.pick("exhaustive", {"limit": d.whole(1, 3)}, {"bernoulli": 0.5}) for _ in mus]
    family, more, chain = d.pick(
        ("Polling", {"discipline": disciplines}, chains.polling),
        ("LongestQueue", {"preemptive": d.pick(True, False)}, chains.longest_queue),
        ("CoupledProcessors", {"weights": [d.between(1, 10) for _ in mus]}, chains.coupled_processors),
    )
    return family, {"arrival_rates": rates, "service_rates": mus} | more, chain


@kind
def equal_rates(d: Draw) -> Known:
    """With equal service rates, the total is that of M/M/1 whoever is served."""
    load, mu = d.load(), d.rate()
    family, keys, _ = _one_server(d, load, [mu] * d.pick(2, 2, 3))
    values = Values({"E[S]": 1 / (mu * (1 - load)), "E[Y]": load / (mu * (1 - load))})
    return Known(family, keys, load, [*[Count("L", _mmc(d, load, 1))] * 5, values])


def _of_chain(chain: chains.Distribution, rounding: float) -> list[Topic]:
    pair = Pair(chain.counts[:, 0], chain.counts[:, 1], chain.p, False, rounding)
    return [
        pair,
        pair,
        *pair.margins(),
        pair.count("L", chain.variable("L")),
        pair.count("D", chain.variable("D")),
    ]


@kind
def two_queues(d: Draw) -> Known:
    load = d.load(0.6)
    family, keys, chain = _one_server(d, load, [d.rate(2), d.rate(2)])
    return Known(family, keys, load, _of_chain(chain(keys, d.depth(load**0.8, digits=16)), 1e-11))


@kind
def small_buffers(d: Draw) -> Known:
    load, spread, capacities = d.load(5), d.pick(3, 3, 1e6), [d.whole(1, 7), d.whole(2, 7)]
    family, keys, chain = _one_server(d, load, [d.rate(spread), d.rate(spread)])
    keys |= {"capacities": capacities}
    solved = chain(keys)
    losses = {f"P[block{j}]": solved[f"P[N{j}={room}]"] for j, room in enumerate(capacities, 1)}
    return Known(family, keys, load, _of_chain(solved, 1e-13) + [Values(losses, closed=False)] * 2)


@kind
def assembly(d: Draw) -> Known:
    load, rates = d.load(5), [d.rate(), d.rate()]
    keys = {
        "arrival_rates": rates,
        "service_rate": min(rates) / load,
        "capacities": [d.whole(2, 18) for _ in rates],
    }
    solved = chains.service_coupled(keys)
    losses = {f"P[block{j}]": solved[f"P[N{j}={room}]"] for j, room in enumerate(keys["capacities"], 1)}
    return Known("ServiceCoupled", keys, load, [*_of_chain(solved, 1e-13), Values(losses, closed=False)])


@kind
def polling_means(d: Draw) -> Known:
    """Gated and exhaustive queues with switch-over times."""
    load, size = d.load(0.98), d.pick(2, 2, 3)
    services = [{"mean": 1 / d.rate(), "scv": d.pick(1, 1, 0.5, 4)} for _ in range(size)]
    rates = [load * share / each["mean"] for share, each in zip(d.shares(size), services, strict=True)]
    disciplines = [d.pick("gated", "exhaustive") for _ in rates]
    walks = [{"mean": d.between(0.001, 10) / d.unit} for _ in rates]
    waits = closed_forms.branching_polling(rates, services, disciplines, walks)
    values = {f"E[W{j + 1}]": wait for j, wait in enumerate(waits)}
    values |= {f"E[N{j + 1}]": rates[j] * (wait + services[j]["mean"]) for j, wait in enumerate(waits)}
    keys = {"arrival_rates": rates, "service": services, "discipline": disciplines, "switchover": walks}
    return Known("Polling", keys, load, [Values(values, rounding=1e-12)])


@kind
def shortest(d: Draw) -> Known:
    """Two queues. The level is the shorter length, and the phase is N1 - N2."""
    load, mu = d.load(0.995), d.rate()
    mus, widest = [mu, rounded(mu * d.pick(1, d.between(0.6, 1.6)))], d.depth(0.45, digits=22)
    # A gap is its own index, counted from the end if negative. That puts the likeliest phase first, as GTH needs.
    rate, gaps = load * sum(mus), np.r_[: widest + 1, -widest:0]
    up, within, down = np.zeros((3, len(gaps), len(gaps)))
    for side, longer, shorter in ((1, *mus), (-1, *mus[::-1])):
        within[0, side], down[0, -side] = rate / 2, longer
        for gap in side * np.arange(1, widest + 1):
            up[gap, gap - side], within[gap, gap - side] = rate, longer
            down[gap, gap + side * (abs(gap) < widest)] = shorter
    p = theory.matrix_geometric(up, within, down, within, d.depth(load**2, digits=26))
    level, rounding = np.arange(len(p))[:, None], 1e-12 + 1e-15 * len(p)
    first, second = (level + np.maximum(gaps, 0)).ravel(), (level - np.minimum(gaps, 0)).ravel()
    pair = Pair(first, second, p.ravel(), False, rounding)
    joins = [p @ ((1 - side * np.sign(gaps)) / 2) for side in (1, -1)]
    times = [
        theory.stages(
            name, [(np.append([0] * own, ahead), mu) for ahead, mu in zip(joins, mus, strict=True)], False
        )
        for own, name in enumerate("WS")
    ]
    for time in times:
        time.rounding = rounding
    topics = [
        pair,
        pair.margins()[0],
        pair.count("L", first + second),
        pair.count("D", abs(first - second)),
        *times,
    ]
    return Known("ShortestQueue", {"arrival_rate": rate, "service_rates": mus}, load, topics)
