import math

import numpy as np
import pytest

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import model_from_dict
from tests.families import chains
from tests.families import closed_forms as exact
from tests.families.harness import check, check_chain, check_sum, estimates

DISTRIBUTIONS = [
    {"rate": 2},
    {"mean": 0.5},
    {"mean": 1, "erlang": 3},
    {"mean": 1, "scv": 2},
    {"mean": 1, "scv": 0.4},
    {"mean": 1, "scv": 0.25},
    {"alpha": [0.3, 0.7], "generator": [[-3, 1], [0.5, -2]]},
]
SERVICES = [{"mean": 1, "scv": 1.5}, {"mean": 0.5, "erlang": 2}]
WALKS = [{"mean": 0.2}, {"mean": 0.1, "erlang": 2}]
USUAL = ["E[N1]", "sd[N1]", "E[N2]", "sd[N2]", "E[L]", "sd[L]", "P[L=0]", "corr[N1,N2]"]


def polling(rates, service, discipline, **more):
    return {"family": "polling", "arrival_rates": rates, "service": service, "discipline": discipline, **more}


def waits(model, chain):
    """Each queue's wait, from the factorial moments of the number waiting there, and their mixture."""
    values, rates, first, second = {}, np.array(model["arrival_rates"]), [], []
    for j, rate in enumerate(rates):
        waiting = np.array(
            [n[j] - (rest is not None and rest[:2] == ("serve", j)) for n, rest in chain.states]
        )
        first.append(chain.p @ waiting / rate)
        second.append(chain.p @ (waiting * (waiting - 1)) / rate**2)
        values |= {f"E[W{j + 1}]": first[j], f"sd[W{j + 1}]": math.sqrt(second[j] - first[j] ** 2)}
    mean, square = rates @ first / rates.sum(), rates @ second / rates.sum()
    return values | {"E[W]": mean, "sd[W]": math.sqrt(square - mean**2)}


@pytest.mark.parametrize("service", DISTRIBUTIONS, ids=str)
def test_one_queue_is_mg1(service):
    rate = 0.8 / exact.moment(service, 1)
    check(polling([rate], [service], ["exhaustive"]), exact.mg1(rate, service))


def test_one_queue_with_switchover_is_mg1_with_vacations():
    service, vacation = {"mean": 1, "scv": 2}, {"mean": 2, "erlang": 2}
    check(polling([0.7], [service], ["exhaustive"], switchover=[vacation]), exact.mg1(0.7, service, vacation))


@pytest.mark.parametrize(
    ("rates", "disciplines", "walks"),
    [
        ([0.5, 0.6], ["exhaustive", "exhaustive"], None),
        ([0.5, 0.6], ["exhaustive", "exhaustive"], WALKS),
        ([0.4, 0.6], ["gated", "gated"], None),
        ([0.4, 0.6], ["gated", "gated"], WALKS),
        ([0.4, 0.6], ["gated", "exhaustive"], [{"mean": 0}, {"mean": 1}]),
        ([0.2, 0.4, 0.1], ["exhaustive", "gated", "exhaustive"], [*WALKS, {"mean": 0.3}]),
    ],
)
def test_gated_and_exhaustive_waits_are_exact(rates, disciplines, walks):
    services = [*SERVICES, {"mean": 1}][: len(rates)]
    model = polling(rates, services, disciplines, **({"switchover": walks} if walks else {}))
    means = exact.branching_polling(rates, services, disciplines, walks)
    check(model, {f"E[W{j}]": mean for j, mean in enumerate(means, 1)})


@pytest.mark.parametrize("discipline", ["exhaustive", "gated", {"limit": 1}], ids=str)
def test_random_order_among_like_queues(discipline):
    model = polling([0.5] * 2, [SERVICES[1]] * 2, [discipline] * 2, switchover=[WALKS[1]] * 2, order="random")
    check(model, {"E[W]": exact.symmetric_random_polling(2, 0.5, SERVICES[1], discipline, WALKS[1])})


@pytest.mark.parametrize("order", ["cyclic", "random"])
@pytest.mark.parametrize("walks", [None, WALKS], ids=["no switch-over", "switch-over"])
@pytest.mark.parametrize(
    "disciplines",
    [[{"bernoulli": 0.3}, {"limit": 3}], [{"limit": 2}, "gated"], ["exhaustive", {"limit": 1}]],
    ids=str,
)
def test_mixed_disciplines_against_the_chain(disciplines, walks, order):
    model = polling(
        [0.08, 0.2], SERVICES, disciplines, order=order, **({"switchover": walks} if walks else {})
    )
    chain = chains.polling(model, 23 if "gated" in disciplines else 32)
    check_chain(model, chain, USUAL, waits(model, chain))


@pytest.mark.parametrize("order", ["cyclic", "random"])
def test_three_queues_against_the_chain(order):
    services = [{"rate": 1}, {"rate": 2}, {"rate": 3}]
    model = polling(
        [0.07, 0.1, 0.15], services, [{"bernoulli": 0.5}, {"limit": 1}, {"limit": 2}], order=order
    )
    chain = chains.polling(model, 19)
    check_chain(model, chain, [*USUAL, "E[N3]", "corr[N1,N3]"], waits(model, chain))


def test_distributions_and_higher_moments():
    model = {"family": "polling", "arrival_rates": [0.3, 0.4], "service_rates": [1, 2], "bernoulli": [0, 0.5]}
    names = ["P[N1=3]", "P[N1>3]", "P[N2=0]", "P[N=(2,1)]", "P[N1=1,N2=0]", "P[L=2]", "P[L>4]", "E[N1^3]"]
    check_chain(model, chains.polling(model, 60), [*names, "E[N2^4]", "E[D]", "P[D>1]", "P[D=0]"])


def test_work_sojourn_and_holding_time():
    model = polling([0.15, 0.25], SERVICES, [{"bernoulli": 0.3}, "exhaustive"])
    wait = waits(model, chains.polling(model, 48))
    shares = np.array([0.15, 0.25]) / 0.4
    b1, b2 = (np.array([exact.moment(spec, k) for spec in SERVICES]) for k in (1, 2))
    w1 = np.array([wait["E[W1]"], wait["E[W2]"]])
    w2 = np.array([wait["sd[W1]"], wait["sd[W2]"]]) ** 2 + w1**2
    sojourn = shares @ (w1 + b1)
    truths = {
        "E[Y]": exact.work_in_system([0.15, 0.25], SERVICES),
        "E[S]": sojourn,
        "E[S1]": w1[0] + b1[0],
        "sd[S]": math.sqrt(shares @ (w2 + 2 * w1 * b1 + b2) - sojourn**2),
        "E[H]": shares @ b1,
        "sd[H]": math.sqrt(shares @ b2 - (shares @ b1) ** 2),
        "P[W=0]": 1 - 0.275,
    }
    check(model, truths)


def random_model(seed, walks):
    draw = np.random.default_rng(seed)
    services = [{"mean": draw.uniform(0.3, 2), "scv": float(draw.choice([0.5, 1, 1, 2]))} for _ in range(2)]
    shares = draw.dirichlet([3, 3]) * draw.uniform(0.2, 0.6 if walks else 0.85)
    rates = [float(share / spec["mean"]) for share, spec in zip(shares, services, strict=True)]
    disciplines = [{"bernoulli": float(draw.choice([0, 1, draw.random()]))} for _ in range(2)]
    more = {"switchover": [{"mean": draw.uniform(0.02, 0.15)} for _ in range(2)]} if walks else {}
    return polling(rates, services, disciplines, **more)


@pytest.mark.parametrize("walks", [False, True], ids=["conservation", "pseudo-conservation"])
@pytest.mark.parametrize("seed", range(8))
def test_conservation_laws_on_random_models(seed, walks):
    model = random_model(seed, walks)
    weights, total = exact.pseudo_conservation(*list(model.values())[1:])
    check_sum(model, {"E[W1]": weights[0], "E[W2]": weights[1]}, total)


@pytest.mark.parametrize("seed", range(8))
def test_the_system_is_empty_with_probability_one_minus_the_load(seed):
    load = np.random.default_rng(seed).uniform(0.05, 0.95)
    check(random_model(seed, walks=False), {"P[L=0]": 1 - load}, load)


@pytest.mark.parametrize("seed", range(5))
def test_the_answer_does_not_depend_on_g(seed):
    model, names = random_model(100 + seed, walks=False), ["E[N1]", "sd[N2]"]
    first, *others = (estimates(model, names, 0.6, G=G, terms=80) for G in (2.0, 3.0, 5.0))
    for other in others:
        for name in names:
            assert abs(other[name].value - first[name].value) <= other[name].error + first[name].error
            assert other[name].value == pytest.approx(first[name].value, rel=1e-6)


@pytest.mark.parametrize(
    ("disciplines", "limit"),
    [
        ([{"bernoulli": 0.5}, {"limit": 1}], 0.5 / (0.5 + 0.4)),
        ([{"bernoulli": 0.5}, "exhaustive"], 0.5 / (0.5 + 0.3 * 0.5)),
        (["gated", {"limit": 4}], 0.5 / (0.5 + 0.4 / 4)),
        (["gated", "exhaustive"], 1),
    ],
)
def test_switchover_lowers_the_stability_limit(disciplines, limit):
    model = polling([0.3, 0.4], [{"rate": 1}, {"rate": 2}], disciplines, switchover=[{"mean": 0.5}] * 2)
    assert model_from_dict(model).stability_limit == pytest.approx(limit)
    with pytest.raises(ModelError, match="stab"):
        estimates(model, ["E[L]"], limit * 1.001)


def test_near_the_stability_limit_with_switchover():
    walks, services = [{"mean": 0.5}] * 2, [{"rate": 1}] * 2
    model = polling([0.32, 0.32], services, [{"limit": 1}] * 2, switchover=walks)  # 96% of the limit
    weights, total = exact.pseudo_conservation([0.32, 0.32], services, model["discipline"], walks)
    check(model, {"E[W1]": total / weights.sum()})


def test_another_load_scales_the_arrivals_alone():
    model = polling([0.1, 0.2], SERVICES, ["exhaustive"] * 2, switchover=WALKS)
    means = exact.branching_polling([0.4, 0.8], SERVICES, model["discipline"], WALKS)
    check(model, {"E[W1]": means[0], "E[W2]": means[1]}, load=0.8)
