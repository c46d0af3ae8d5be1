"""The true values of benchmarks/questions, held against a second route. The solver has no part in this."""

import math
import re

import numpy as np
import pytest

from benchmarks.questions import theory
from benchmarks.questions.draw import Draw
from benchmarks.questions.kinds import KINDS
from benchmarks.questions.topics import Count, Pair, Time, Values
from tests.families import chains, closed_forms, course_chains


class Small(Draw):
    """Draws whose whole chain is quick to write out."""

    def load(self, most=0.999):
        return 0.05

    def whole(self, low, high):
        return super().whole(min(low, 3), min(high, 3))

    def between(self, low, high):
        return super().between(low, high) if high <= 1 else super().between(max(low, 0.5), min(high, 3))


class Heavy(Draw):
    def load(self, most=0.999):
        return self.shake(min(most, 0.999))


def of_counts(chain, names):
    found = {}
    for name, x in names.items():
        found |= {f"E[{name}]": chain[f"E[{x}]"], f"E[{name}^2]": chain[f"E[{x}^2]"]}
    return found


def by_station(keys):
    rates = np.atleast_1d(keys.get("arrival_rates", keys.get("arrival_rate"))).tolist()
    mus = np.atleast_1d(keys.get("service_rates", keys.get("service_rate")))
    more = {"arrival_rates": rates, "servers": min(keys.get("servers", 1), 99)}
    more["service"] = [keys["service"]] if "service" in keys else [{"rate": mu} for mu in mus]
    more |= {"patience": {"mean": 1 / keys["patience"]["rate"]}} if "patience" in keys else {}
    more |= {"population": [keys["population"]]} if "population" in keys else {}
    found, _ = course_chains.station(keys | more, most=20)
    found["E[L^2]"] = found["sd[L]"] ** 2 + found["E[L]"] ** 2
    return found | {f"E[{x}]": found.get(f"E[{x}1]") for x in "QWS"}


def by_network(keys):
    size = len(keys["service"])
    if "arrival_process" in keys:
        if "capacities" not in keys:
            return of_counts(chains.network(keys, 30), {"L": "L"})
        hidden, arrive = keys["arrival_process"]["D0"], keys["arrival_process"]["marks"][0]["D"]

        def moves(state):
            (n,), i = state
            yield ((max(n - 1, 0),), i), keys["service"][0]["rate"]
            for j in range(len(hidden)):
                yield from [
                    (((n,), j), hidden[i][j]),
                    (((min(n + 1, *keys["capacities"]),), j), arrive[i][j]),
                ]

        chain = chains.Distribution(((0,), 0), moves)
        return of_counts(chain, {"L": "L"}) | {"P[block]": 1 - chain["P[L>0]"] / 0.05}
    more = {"service": [each | {"servers": min(each.get("servers", 1), 99)} for each in keys["service"]]}
    if "arrivals" in keys:
        more["arrivals"] = [{"batch": [1] + [0] * (size - 1)} | each for each in keys["arrivals"]]
    found, _ = course_chains.network({"routing": [[0]]} | keys | more, most=60 if size == 1 else 13)
    return found | {"E[L]": sum(found[f"E[N{j + 1}]"] for j in range(size))}


def second_route(family, keys, load):
    """Measures of the model as its keys describe it, from the chains that the other tests use."""
    if family == "Queue":
        return by_station(keys)
    if family == "Network":
        if "population" in keys:
            first, *others = keys["service"]
            keys = keys | {"service": [first | {"rate": first["rate"] * load}, *others]}
        return by_network(keys)
    if family == "Rules":
        return course_chains.rules(keys, most=60)[0]
    if family == "Custom":

        def moves(state):
            return [((to[:1], to[1:]), r * load**k) for to, r, k in keys["moves"](state[0] + state[1])]

        return of_counts(chains.Distribution(((0,), keys["start"][1:]), moves, 60), {"N1": "N1"})
    if family == "BirthDeath":
        up, down = (eval(f"lambda n1: {keys[key][0]}") for key in ("arrival", "departure"))
        p = closed_forms.birth_death(lambda n: load * up(n), down, 60)
        return closed_forms.summary(p)
    chain = getattr(chains, re.sub("(?<=.)([A-Z])", r"_\1", family).lower())(
        keys, 11 if len(keys.get("arrival_rates", [])) == 3 else 20
    )
    found = of_counts(chain, {x: x for x in ("N1", "N2", "L", "D") if x != "N2" or len(chain.counts[0]) > 1})
    if family == "ShortestQueue":
        found["E[S]"] = found["E[L]"] / keys["arrival_rate"]
        waiting = chain.mean(lambda n, _: sum(max(k - 1, 0) for k in n))
        return found | {"E[W]": waiting / keys["arrival_rate"]}
    rates = keys["arrival_rates"]
    return found | {"E[S]": found["E[L]"] / sum(rates), "E[S1]": found["E[N1]"] / rates[0]}


def moments(topic):
    if isinstance(topic, Pair):
        return moments(topic.margins()[0]) | moments(topic.margins()[1])
    if isinstance(topic, Values):
        return topic.values
    if isinstance(topic, Time):
        return {f"E[{topic.name}]": topic.moments[0]}
    n = np.arange(len(topic.p), dtype=float)
    return {f"E[{topic.name}]": topic.p @ n, f"E[{topic.name}^2]": topic.p @ n**2}


# The truths of these kinds are those chains themselves, so they are held against laws instead.
FROM_CHAINS = ("two_queues", "small_buffers", "assembly")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in FROM_CHAINS])
def test_truths_agree_with_a_chain_built_from_the_keys(kind):
    for seed in range(4):
        known = KINDS[kind](Small(seed))
        other = second_route(known.family, known.keys, known.load)
        ours = {name: value for topic in known.topics for name, value in moments(topic).items()}
        shared = {name: other[name] for name in ours if other.get(name) is not None}
        assert shared
        assert {name: ours[name] for name in shared} == pytest.approx(shared, rel=1e-6, abs=0)


@pytest.mark.parametrize("kind", FROM_CHAINS)
def test_chains_serve_as_much_as_they_admit(kind):
    for seed in range(6):
        known = KINDS[kind](Draw(seed))
        pair, rates = known.topics[0], np.array(known.keys["arrival_rates"])
        rooms = known.keys.get("capacities", [math.inf] * 2)
        admitted = rates * [pair.p @ (pair.first < rooms[0]), pair.p @ (pair.second < rooms[1])]
        if kind == "assembly":
            served = known.keys["service_rate"] * pair.p @ (pair.first * pair.second > 0)
            assert admitted == pytest.approx([served, served], rel=1e-12, abs=0)
        else:
            busy = pair.p @ (pair.first + pair.second > 0)
            assert sum(admitted / known.keys["service_rates"]) == pytest.approx(busy, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "kind",
    [
        "mmc",
        "mmck",
        "erlang_a",
        "finite_source",
        "mph1",
        pytest.param("priority", marks=pytest.mark.slow),
        "shortest",
    ],
)
def test_tails_of_times_add_up_to_their_moments(kind):
    for time in {t.name: t for t in KINDS[kind](Small(1)).topics if isinstance(t, Time)}.values():
        # On a logarithmic scale the integrand dies out at both ends, so few points give many digits.
        t = np.geomspace(1e-8, 1, 61) * time.exceeded(1e-13 * time.sides(0)[1], precision=0.1)
        below, above = np.array([time.sides(each) for each in t]).T
        assert below + above == pytest.approx(1, rel=1e-11)
        for k, moment in enumerate(time.moments, 1):
            assert np.trapezoid(k * t**k * above, np.log(t)) == pytest.approx(moment, rel=1e-5, abs=0)


@pytest.mark.parametrize("draw", [Draw, Heavy])
def test_far_tails_of_mph1_agree_with_the_matrix_exponential(draw):
    queues = [known for seed in range(16) if (known := KINDS["mph1"](draw(seed))).family == "Queue"]
    assert queues
    for _, keys, _, (count, wait, _) in queues:
        rate, service, t = keys["arrival_rate"], keys["service"], wait.exceeded(1e-12, precision=0.1)
        tail, mean = closed_forms.mph1_wait_tail(rate, service, t), closed_forms.mg1(rate, service)["E[L]"]
        assert wait.sides(t)[1] == pytest.approx(tail, rel=1e-9, abs=0)
        assert moments(count)["E[L]"] == pytest.approx(mean, rel=count.rounding, abs=0)


@pytest.mark.parametrize("seed", range(2))
def test_a_far_percentile_of_mmc_agrees_with_a_sum_over_the_queue_length(seed):
    known = KINDS["mmc"](Heavy(seed))
    servers, mu = known.keys["servers"], known.keys["service_rate"]
    wait = next(topic for topic in known.topics if topic.name == "W")
    staged = theory.stages("W", [(theory.beyond(known.topics[0].p, servers - 1), servers * mu)])
    assert wait.exceeded(1e-12) == pytest.approx(staged.exceeded(1e-12), rel=1e-11, abs=0)


def test_the_matrix_geometric_solution_keeps_its_digits_in_heavy_traffic():
    """E2/M/1 at load 0.999 has P[L > k] = load * root^k, and the root solves a quadratic."""
    load, change = 0.999, np.array([[0, 1.998], [0, 0]])
    p = theory.matrix_geometric(change.T, change, np.eye(2), change, 60_000).sum(axis=1)
    root = (1 + 4 * theory.mp.mpf(load) - theory.mp.sqrt(1 + 8 * theory.mp.mpf(load))) / 2
    assert p[20_001:].sum() == pytest.approx(float(load * root**20_000), rel=2e-16 * len(p), abs=0)


def test_each_name_says_what_its_value_is():
    p = np.array([0.31, 0.25, 0.2, 0.15, 0.06, 0.03])
    first, second = np.array([0, 1, 2, 3, 4, 5]), np.array([2, 0, 5, 1, 1, 3])
    d = Draw(0)
    for topic in [Count("N1", p), Pair(first, second, p)] * 200:
        name, value = topic.ask(d)
        form, text = name[:-1].split("[")
        text = re.sub(r"(?<![<>])=", "==", text).replace("^", "**").replace(",N2==", " and N2==")
        x = np.array(
            [eval(text, vars(math) | {"N1": m, "N2": n}) for m, n in zip(first, second, strict=True)], float
        )
        variance = p @ (x - p @ x) ** 2
        if form[0] == "p":
            assert value(topic) == np.argmax(p.cumsum() >= float(form[1:]) / 100)
        else:
            assert value(topic) == pytest.approx({"var": variance, "sd": variance**0.5}.get(form, p @ x))
