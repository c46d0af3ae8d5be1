"""Random finite models against a dense solve, from light traffic to overload."""

import numpy as np
import pytest

from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.solve import solve
from tests.families import chains
from tests.families import closed_forms as exact
from tests.families.harness import check, faults

LOADS = (0.1, 0.35, 0.7, 1.0, 1.6, 3.0, 5.0)
USUAL = ["E[N1]", "sd[N1]", "E[N2]", "E[L]", "sd[L]", "P[L=0]"]


def hold(model, truths_at, **settings):
    """One solve, for all loads, against `truths_at(load)`."""
    truths = {load: truths_at(load) for load in LOADS}
    solved = solve(model_from_dict(model), Request(loads=LOADS, measures=tuple(truths[1.0]), **settings))
    lines = [
        f"at load {load}: {line}"
        for load, values in truths.items()
        for line in faults({name: solved.estimate(name, load) for name in values}, values)
    ]
    assert not lines, "\n".join([*lines, str(model)])


def drawn(seed, largest=5):
    draw = np.random.default_rng(seed)
    queues = 2 + seed % 2
    rates, mus = draw.uniform(0.3, 2, (2, queues)).tolist()
    return draw, rates, mus, draw.integers(1, largest + 3 - queues, queues).tolist()


def at_load(model, load):
    means = [exact.moment(spec, 1) for spec in chains.services_of(model)]
    factor = load / np.dot(model["arrival_rates"], means)
    return model | {"arrival_rates": [rate * factor for rate in model["arrival_rates"]]}


def blocking(model, chain):
    return {f"P[block{j}]": chain[f"P[N{j}={size}]"] for j, size in enumerate(model["capacities"], 1)}


def coupled_truths(model, load):
    chain = chains.service_coupled(model | {"service_rate": min(model["arrival_rates"]) / load})
    return chain.values(*USUAL) | blocking(model, chain) | {"P[busy]": chain.mean(lambda n, _: all(n))}


@pytest.mark.parametrize("seed", range(6))
def test_service_coupled(seed):
    _, rates, _, capacities = drawn(seed, largest=7)
    model = {"family": "service_coupled", "arrival_rates": rates, "service_rate": 1, "capacities": capacities}
    hold(model, lambda load: coupled_truths(model, load))


@pytest.mark.parametrize("iteration", ["auto", "jacobi"])
def test_service_coupled_with_like_queues(iteration):
    model = {
        "family": "service_coupled",
        "arrival_rates": [1, 2, 1],
        "service_rate": 1,
        "capacities": [4, 3, 4],
    }
    hold(model, lambda load: coupled_truths(model, load), iteration=iteration)


@pytest.mark.parametrize("seed", range(8))
def test_polling(seed):
    draw, rates, mus, capacities = drawn(seed, largest=4)
    choices = ["exhaustive", "gated", {"limit": 2}, {"bernoulli": 0}, {"bernoulli": 0.6}]
    model = {
        "family": "polling",
        "arrival_rates": rates,
        "service": [{"mean": 1 / mu, "scv": float(draw.choice([0.5, 1, 3]))} for mu in mus],
        "discipline": [choices[k] for k in draw.integers(len(choices), size=len(mus))],
        "capacities": capacities,
        "order": "random" if seed > 5 else "cyclic",
    }
    if seed % 4 > 1:
        model["switchover"] = [{"mean": draw.uniform(0.05, 0.5)} for _ in mus]

    def truths(load):
        scaled = at_load(model, load)
        chain = chains.polling(scaled)
        values = chain.values(*USUAL) | blocking(model, chain)
        waiting = chain.mean(lambda n, rest: n[1] - (rest is not None and rest[:2] == ("serve", 1)))
        values["E[W2]"] = waiting / (scaled["arrival_rates"][1] * (1 - values["P[block2]"]))
        values["P[busy]"] = chain.mean(lambda n, rest: rest is not None and rest[0] == "serve")
        return values

    hold(model, truths)


@pytest.mark.parametrize("seed", range(6))
def test_longest_queue(seed):
    _, rates, mus, capacities = drawn(seed)
    model = {"family": "longest_queue", "arrival_rates": rates, "service_rates": mus}
    model |= {"capacities": capacities, "preemptive": seed < 3}

    def truths(load):
        chain = chains.longest_queue(at_load(model, load))
        return chain.values(*USUAL) | blocking(model, chain)

    hold(model, truths)


@pytest.mark.parametrize("seed", range(6))
def test_shortest_queue(seed):
    _, weights, mus, capacities = drawn(seed)
    model = {"family": "shortest_queue", "arrival_rate": 1, "service_rates": mus, "weights": weights}
    model["capacities"] = capacities
    if seed > 3:
        model |= {"service_rates": [1] * len(mus), "weights": [1] * len(mus), "capacities": [3] * len(mus)}

    def truths(load):
        chain = chains.shortest_queue(model | {"arrival_rate": load * sum(model["service_rates"])})
        return chain.values(*USUAL, "E[D]")

    hold(model, truths)


def test_birth_death():
    model = {"family": "birth_death", "arrival": ["1", "0.5 + 0.1 * n1"], "departure": ["min(n1, 2)", "1"]}

    def truths(load):
        chain = chains.birth_death(
            2, lambda n: [load, load * (0.5 + 0.1 * n[0])], lambda n: [min(n[0], 2), 1], capacities=[5, 3]
        )
        return chain.values(*USUAL, "corr[N1,N2]")

    hold(model | {"load": 1, "capacities": [5, 3]}, truths)


@pytest.mark.parametrize("load", [0.5, 1.0, 2.0])
def test_mm1k_with_a_long_buffer(load):
    p = exact.mmc(load, 1, 1, capacity=30)
    model = {"family": "shortest_queue", "arrival_rate": load, "service_rates": [1], "capacities": [30]}
    check(model, exact.summary(p) | {"P[block1]": p[-1], "E[W]": np.arange(30) @ p[:-1] / (1 - p[-1])})


@pytest.mark.parametrize(
    "family", ["shortest_queue", "longest_queue", "coupled_processors", "service_coupled"]
)
@pytest.mark.parametrize("kinds", [[0, 1, 0, 1], [1, 0, 2, 0]], ids=str)
def test_joint_measures_where_only_some_queues_are_alike(family, kinds):
    rates, mus, capacities = np.array([[0.3, 0.5, 0.4], [1, 2, 1.5], [3, 2, 4]])[:, kinds].tolist()
    keys = {
        "shortest_queue": {"arrival_rate": 5, "service_rates": mus},
        "service_coupled": {"arrival_rates": rates, "service_rate": 0.4},
    }.get(family, {"arrival_rates": rates, "service_rates": mus})
    model = {"family": family, "capacities": [int(size) for size in capacities], **keys}
    names = ["corr[N1,N3]", "corr[N2,N4]", "corr[N3,N4]", "P[N=(1,0,2,1)]", "P[N1=1,N3=2]", "P[N4=0,N2=1]"]
    check(model, getattr(chains, family)(model).values(*names, "sd[N3]", "E[D]"))
