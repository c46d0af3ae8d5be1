"""Exact results of queueing theory, written without the solver. Distributions are as in a model file."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq


def phase_type(spec):
    """(alpha, T) of a distribution in any of the model file's forms."""
    if "alpha" in spec:
        return np.array(spec["alpha"], float), np.array(spec["generator"], float)
    mean = spec["mean"] if "mean" in spec else 1 / spec["rate"]
    scv = spec.get("scv", 1 / spec.get("erlang", 1))
    if scv > 1:
        p = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        return np.array([p, 1 - p]), np.diag([-2 * p / mean, -2 * (1 - p) / mean])
    k = math.ceil(1 / scv - 1e-9)
    p = 0 if abs(k * scv - 1) < 1e-9 else (k * scv - math.sqrt(k * (1 + scv) - k * k * scv)) / (1 + scv)
    alpha = np.zeros(k)
    alpha[0] = 1 - p
    if p:
        alpha[1] = p
    return alpha, (k - p) / mean * (np.eye(k, k=1) - np.eye(k))


def moment(spec, k):
    if spec.get("mean") == 0:
        return 0.0
    alpha, generator = phase_type(spec)
    return math.factorial(k) * float((alpha @ np.linalg.matrix_power(np.linalg.inv(-generator), k)).sum())


def mg1(rate, service, vacation=None):
    """M/G/1 by Pollaczek-Khinchine and Takács; multiple vacations add a residual vacation to the wait."""
    b1, b2, b3 = (moment(service, k) for k in (1, 2, 3))
    rho = rate * b1
    wait = rate * b2 / (2 * (1 - rho))
    wait_variance = wait**2 + rate * b3 / (3 * (1 - rho))
    if vacation:
        v1, v2, v3 = (moment(vacation, k) for k in (1, 2, 3))
        wait += v2 / (2 * v1)
        wait_variance += v3 / (3 * v1) - (v2 / (2 * v1)) ** 2
    sojourn, sojourn_variance = wait + b1, wait_variance + b2 - b1**2
    values = {
        "E[W]": wait,
        "sd[W]": math.sqrt(wait_variance),
        "E[S]": sojourn,
        "sd[S]": math.sqrt(sojourn_variance),
        "E[L]": rate * sojourn,
        "sd[L]": math.sqrt(rate**2 * sojourn_variance + rate * sojourn),
        "E[Y]": rho * wait + rate * b2 / 2,
    }
    return values if vacation else values | {"P[L=0]": 1 - rho, "P[W=0]": 1 - rho}


def mg1_first_service(rate, service, first):
    """M/G/1 in which the first service of a busy period differs (Welch 1964)."""
    rho, a1, a2, b2 = rate * moment(service, 1), moment(first, 1), moment(first, 2), moment(service, 2)
    empty = (1 - rho) / (1 - rho + rate * a1)
    wait = rate * (empty * a2 + (1 - empty) * b2) / (2 * (1 - rho))
    return {"P[L=0]": empty, "E[L]": rate * wait + 1 - empty}


def mg1_batches(streams, service):
    """The mean number in M^X/G/1, for Poisson streams [(rate, batch size)]."""
    rate = sum(stream * size for stream, size in streams)
    pairs = sum(stream * size * (size - 1) for stream, size in streams)
    b1, b2 = moment(service, 1), moment(service, 2)
    wait = (rate * b2 + b1 * pairs / rate) / (2 * (1 - rate * b1))
    return {"E[L]": rate * (wait + b1), "P[L=0]": 1 - rate * b1}


def gm1(interarrival, mu):
    """G/M/1 at an arbitrary time: geometric in the root sigma of sigma = A*(mu - mu sigma)."""
    alpha, generator = phase_type(interarrival)
    exits, identity = -generator.sum(axis=1), np.eye(len(alpha))

    def excess(z):
        return alpha @ np.linalg.solve(mu * (1 - z) * identity - generator, exits) - z

    sigma, rho = brentq(excess, 0, 1 - 1e-7, xtol=1e-15), 1 / (mu * moment(interarrival, 1))
    mean, square = rho / (1 - sigma), rho * (1 + sigma) / (1 - sigma) ** 2
    return {
        "E[L]": mean,
        "sd[L]": math.sqrt(square - mean**2),
        "P[L=0]": 1 - rho,
        "P[N1=2]": rho * (1 - sigma) * sigma,
        "P[N1>3]": rho * sigma**3,
    }


def birth_death(births, deaths, size):
    """The distribution on 0..size of one queue with rates births(n) and deaths(n)."""
    weights = np.cumprod([1.0] + [births(n) / deaths(n + 1) for n in range(size)])
    return weights / weights.sum()


def summary(distribution, of="L"):
    counts = np.arange(len(distribution))
    mean = counts @ distribution
    return {
        f"E[{of}]": mean,
        f"sd[{of}]": math.sqrt((counts - mean) ** 2 @ distribution),
        f"P[{of}=0]": distribution[0],
    }


def mmc(rate, mu, servers, capacity=20_000):
    """The distribution of the number in M/M/c."""
    return birth_death(lambda n: rate, lambda n: mu * min(n, servers), capacity)


def jackson(external, mus, routing, servers=None):
    """The marginal distributions of an open Jackson network, whose queues are independent."""
    flows = np.linalg.solve(np.eye(len(mus)) - np.array(routing).T, external)
    return [mmc(*station) for station in zip(flows, mus, servers or [1] * len(mus), strict=True)]


def mph1_wait_tail(rate, service, t):
    """P[W > t] in M/PH/1, where the wait is itself of phase type (Neuts 1981)."""
    alpha, generator = phase_type(service)
    start = rate * alpha @ np.linalg.inv(-generator)
    return float((start @ expm((generator + np.outer(-generator.sum(axis=1), start)) * t)).sum())


def work_in_system(rates, services):
    """The mean work at one server that never idles while there is work, whatever the order of service."""
    rho = sum(rate * moment(spec, 1) for rate, spec in zip(rates, services, strict=True))
    return sum(rate * moment(spec, 2) for rate, spec in zip(rates, services, strict=True)) / (2 * (1 - rho))


def pseudo_conservation(rates, services, disciplines, switchovers=None):
    """(weights, total) with sum of weights[j] E[W_j] = total, for cyclic polling.

    Boxma and Groenendijk 1987 for exhaustive, gated and 1-limited service; Tedijanto 1990 for Bernoulli.
    """
    loads = np.array([rate * moment(spec, 1) for rate, spec in zip(rates, services, strict=True)])
    rho = loads.sum()
    total = rho * work_in_system(rates, services)
    s = sum(moment(spec, 1) for spec in switchovers or [])
    if s == 0:
        return loads, total
    s2 = s**2 + sum(moment(spec, 2) - moment(spec, 1) ** 2 for spec in switchovers)
    cycle = s / (1 - rho)
    total += rho * s2 / (2 * s) + cycle / 2 * (rho**2 - loads @ loads)
    weights = loads.copy()
    for j, discipline in enumerate(disciplines):
        if discipline == "gated":
            total += cycle * loads[j] ** 2
        elif discipline != "exhaustive":
            leaves = 1 if discipline == {"limit": 1} else 1 - discipline["bernoulli"]
            weights[j] *= 1 - rates[j] * leaves * cycle
            total += cycle * loads[j] ** 2 * leaves
    return weights, total


def branching_polling(rates, services, disciplines, switchovers=None):
    """E[W_j] in cyclic polling with "gated" and "exhaustive" queues (the buffer occupancy method).

    The first two factorial moments of the queue lengths at polling instants are carried round the cycle
    until they repeat. No switch-over is the limit of a very short one.
    """
    rates, queues = np.array(rates, float), len(rates)
    b1, b2 = (np.array([moment(spec, k) for spec in services]) for k in (1, 2))
    loads = rates * b1
    s1, s2 = np.full(queues, 1e-20), np.zeros(queues)
    if switchovers and any(moment(spec, 1) for spec in switchovers):
        s1, s2 = (np.array([moment(spec, k) for spec in switchovers]) for k in (1, 2))
    first, second, residual = np.zeros(queues), np.zeros((queues, queues)), np.zeros(queues)
    for _ in range(50 + int(60 / (1 - loads.sum()))):
        for j in range(queues):
            residual[j] = second[j, j] / (2 * rates[j] * first[j]) if first[j] else 0
            joining, t1, t2 = rates.copy(), b1[j], b2[j]
            if disciplines[j] == "exhaustive":  # each customer found starts a busy period
                joining[j], t1, t2 = 0, t1 / (1 - loads[j]), t2 / (1 - loads[j]) ** 3
            offspring = np.eye(queues)
            offspring[j] = joining * t1
            second = offspring.T @ second @ offspring + first[j] * t2 * np.outer(joining, joining)
            first = first @ offspring
            cross = s1[j] * np.outer(first, rates)
            second = second + cross + cross.T + s2[j] * np.outer(rates, rates)
            first = first + s1[j] * rates
    gated = np.array([discipline == "gated" for discipline in disciplines])
    return np.where(gated, (1 + loads) * residual, rates * b2 / (2 * (1 - loads)) + residual)


def symmetric_random_polling(queues, rate, service, discipline, switchover):
    """E[W] when the next of like queues is drawn at random (Kleinrock and Levy 1988)."""
    b2, rho = moment(service, 2), queues * rate * moment(service, 1)
    r, variance = moment(switchover, 1), moment(switchover, 2) - moment(switchover, 1) ** 2
    own = -1 if discipline == "exhaustive" else 1
    common = queues * rate * b2 + r * (queues + own * rho) + (queues - 1) * r
    if discipline == {"limit": 1}:
        return variance / (2 * r) + (common + queues * rate * variance) / (2 * (1 - rho - queues * rate * r))
    return variance / (2 * r) + common / (2 * (1 - rho))
