import numpy as np
import pytest

from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.solve import solve
from tests.families import chains
from tests.families import closed_forms as exact
from tests.families.harness import check, check_chain

USUAL = ["E[N1]", "sd[N1]", "E[N2]", "sd[N2]", "E[L]", "sd[L]", "P[L=0]", "corr[N1,N2]"]
ERLANG, HYPER = {"mean": 1, "erlang": 2}, {"mean": 0.5, "scv": 2}


def network(arrivals, service, **more):
    """`arrivals` is a list of (rate, batch) or an arrival process."""
    if isinstance(arrivals, list):
        more["arrivals"] = [{"rate": rate, "batch": batch} for rate, batch in arrivals]
    else:
        more["arrival_process"] = arrivals
    return {"family": "network", "service": service, **more}


def renewal(interarrival, batch):
    alpha, generator = exact.phase_type(interarrival)
    restart = np.outer(-generator.sum(axis=1), alpha)
    return {"D0": generator.tolist(), "marks": [{"batch": batch, "D": restart.tolist()}]}


def only(values, *names):
    return {name: values[name] for name in names}


@pytest.mark.parametrize("service", [{"rate": 1}, {"mean": 1, "erlang": 3}, {"mean": 1, "scv": 4}], ids=str)
def test_mg1(service):
    check(
        network([(0.85, [1])], [service]), only(exact.mg1(0.85, service), "E[L]", "sd[L]", "P[L=0]", "E[S]")
    )


@pytest.mark.parametrize("interarrival", [{"mean": 1, "erlang": 3}, {"mean": 1, "scv": 3}], ids=str)
def test_gm1(interarrival):
    check(network(renewal(interarrival, [1]), [{"rate": 1.25}]), exact.gm1(interarrival, 1.25))


@pytest.mark.parametrize("servers", [2, 5])
def test_mmc(servers):
    model = network([(0.85 * servers, [1])], [{"rate": 1, "servers": servers}])
    assert model_from_dict(model).load == pytest.approx(0.85)
    check(model, exact.summary(exact.mmc(0.85 * servers, 1, servers)))


def test_batch_arrivals():
    streams = [(0.2, 1), (0.1, 2), (0.1, 4)]
    check(network([(rate, [size]) for rate, size in streams], [ERLANG]), exact.mg1_batches(streams, ERLANG))


def test_a_first_service_that_differs():
    first = {"mean": 3, "scv": 2}
    check(network([(0.7, [1])], [ERLANG | {"first": first}]), exact.mg1_first_service(0.7, ERLANG, first))


def test_a_markovian_service_process_given_as_matrices():
    # Phase 1 is a slow first service; every later one is in phase 2.
    process = {"initial": [1, 0], "B0": [[-0.5, 0], [0, -2]], "B1": [[0, 0.5], [0, 2]]}
    check(network([(1.4, [1])], [process]), exact.mg1_first_service(1.4, {"rate": 2}, {"rate": 0.5}))


def test_feedback_to_the_same_queue():
    check(network([(0.5, [1])], [{"rate": 1}], routing=[[0.375]]), exact.summary(exact.mmc(0.8, 1, 1)))


@pytest.mark.parametrize(
    ("external", "mus", "routing", "servers"),
    [
        ([0.8, 0], [1, 2], [[0, 1], [0, 0]], [1, 1]),
        ([0.3, 0.2], [1, 1], [[0.1, 0.5], [0.4, 0]], [1, 1]),
        ([0.6, 0], [0.5, 1], [[0, 0.8], [0.25, 0]], [2, 1]),
        ([0.2, 0.1, 0], [1, 1, 0.8], [[0, 0.5, 0.3], [0, 0, 0.6], [0.4, 0, 0]], [1, 1, 1]),
    ],
    ids=["tandem", "loop", "two servers", "three queues"],
)
def test_jackson_networks(external, mus, routing, servers):
    marginals = exact.jackson(external, mus, routing, servers)
    streams = [(rate, np.eye(len(mus), dtype=int)[j].tolist()) for j, rate in enumerate(external) if rate]
    service = [{"rate": mu, "servers": c} for mu, c in zip(mus, servers, strict=True)]
    truths = {"P[N1=1,N2=2]": marginals[0][1] * marginals[1][2], "P[L=0]": np.prod([p[0] for p in marginals])}
    for j, marginal in enumerate(marginals, 1):
        truths |= exact.summary(marginal, f"N{j}")
    truths["E[S]"] = sum(truths[f"E[N{j + 1}]"] for j in range(len(mus))) / sum(external)
    check(network(streams, service, routing=routing), truths)


def test_round_robin_gives_each_queue_erlang_arrivals():
    marks = [{"batch": [1, 0], "D": [[0, 1.5], [0, 0]]}, {"batch": [0, 1], "D": [[0, 0], [1.5, 0]]}]
    model = network({"D0": [[-1.5, 0], [0, -1.5]], "marks": marks}, [{"rate": 1}, {"rate": 2}])
    means = [exact.gm1({"mean": 2 / 1.5, "erlang": 2}, mu)["E[L]"] for mu in (1, 2)]
    check(model, {"E[N1]": means[0], "E[N2]": means[1]})


def test_a_fork_leaves_each_queue_an_mg1():
    truths = {f"E[N{j}]": exact.mg1(0.7, spec)["E[L]"] for j, spec in enumerate([ERLANG, HYPER], 1)}
    check(network([(0.7, [1, 1])], [ERLANG, HYPER]), truths)


MODULATED = {
    "D0": [[-1.1, 1], [2, -2.5]],
    "marks": [{"batch": [1, 0], "D": [[0.1, 0], [0, 0.3]]}, {"batch": [0, 1], "D": [[0, 0], [0.1, 0.1]]}],
}


@pytest.mark.parametrize(
    ("model", "most"),
    [
        (network([(0.3, [1, 0])], [ERLANG, HYPER], routing=[[0, 1], [0, 0]]), 30),
        (network([(0.15, [1, 0]), (0.05, [1, 1])], [ERLANG, HYPER], routing=[[0, 0.5], [0.3, 0.1]]), 42),
        (network(MODULATED, [{"rate": 1}, HYPER], routing=[[0, 0.5], [0.2, 0]]), 26),
        (network(renewal({"mean": 4, "erlang": 2}, [1, 1]), [{"rate": 1}, {"rate": 0.8}]), 36),
        (network([(0.6, [1, 0])], [ERLANG | {"servers": 2}, {"rate": 2}], routing=[[0, 1], [0, 0]]), 28),
        (network([(0.2, [2, 0])], [HYPER | {"servers": 3}, {"rate": 2}], routing=[[0.2, 0.5], [0, 0]]), 30),
        (
            network([(0.3, [1, 0])], [{"rate": 2}, {"rate": 2, "first": ERLANG}], routing=[[0, 1], [0.2, 0]]),
            26,
        ),
    ],
    ids=["tandem", "fork and loop", "modulated", "renewal fork", "two servers", "three servers", "set-up"],
)
def test_against_the_chain(model, most):
    check_chain(model, chains.network(model, most), [*USUAL, "P[N1=2]", "P[N=(1,1)]"])


def test_another_load_speeds_up_the_whole_arrival_process():
    interarrival = {"mean": 2, "erlang": 2}
    truths = exact.gm1(interarrival | {"mean": 1.25}, 1)
    check(network(renewal(interarrival, [1]), [{"rate": 1}]), truths, load=0.8)


def test_the_band_holds_between_the_loads_that_were_solved():
    routing = [[0, 0.5], [0.4, 0]]
    model = model_from_dict(network([(0.4, [1, 0])], [{"rate": 1}, {"rate": 0.7}], routing=routing))
    solved = solve(model, Request(whole_curve=True))
    for load in (0.123, 0.456, 0.789):
        truths = exact.summary(exact.jackson([0.8 * load, 0], [1, 0.7], routing)[1], "N2")
        for name, truth in truths.items():
            found = solved.estimate(name, load)
            assert abs(found.value - truth) <= found.error <= 1e-4 * truth, (name, load, found)
