"""The two kinds of oracle, closed forms and written-out chains, agree with each other."""

import pytest

from tests.families import chains
from tests.families import closed_forms as exact

SERVICES = [{"mean": 1, "scv": 2}, {"mean": 0.5, "erlang": 2}]
WALKS = [{"mean": 0.2}, {"mean": 0.1, "erlang": 2}]


def waits(model, most):
    chain = chains.polling(model, most)
    pairs = zip(model["arrival_rates"], model["service"], strict=True)
    return [chain[f"E[N{j}]"] / rate - exact.moment(spec, 1) for j, (rate, spec) in enumerate(pairs, 1)]


@pytest.mark.parametrize("scv", [0.21, 0.25, 0.6, 1, 1.5, 10])
def test_fitted_distributions_have_the_moments_asked_for(scv):
    spec = {"mean": 3, "scv": scv}
    assert [exact.moment(spec, 1), exact.moment(spec, 2)] == pytest.approx([3, 9 * (1 + scv)])


@pytest.mark.parametrize("walks", [[], WALKS])
def test_buffer_occupancy_method_and_chain(walks):
    model = {"arrival_rates": [0.1, 0.1], "service": SERVICES, "discipline": ["gated", "exhaustive"]}
    expected = exact.branching_polling(*model.values(), walks)
    assert waits(model | {"switchover": walks}, 24) == pytest.approx(expected, rel=1e-7)


def test_pseudo_conservation_law_and_chain():
    model = {"arrival_rates": [0.1, 0.1], "service": SERVICES, "discipline": [{"bernoulli": 0.3}, "gated"]}
    weights, total = exact.pseudo_conservation(*model.values(), WALKS)
    assert weights @ waits(model | {"switchover": WALKS}, 24) == pytest.approx(total, rel=1e-7)


@pytest.mark.parametrize("discipline", ["exhaustive", "gated", {"limit": 1}])
def test_random_polling_formula_and_chain(discipline):
    model = {"arrival_rates": [0.15] * 2, "service": [SERVICES[1]] * 2, "discipline": [discipline] * 2}
    expected = exact.symmetric_random_polling(2, 0.15, SERVICES[1], discipline, WALKS[1])
    chain = waits(model | {"switchover": [WALKS[1]] * 2, "order": "random"}, 12)
    assert chain == pytest.approx([expected] * 2, rel=1e-7)


def test_single_queue_formulas_and_chain():
    first = {"mean": 2, "erlang": 2}
    for streams, service, expected in [
        ([(0.4, 1)], SERVICES[0] | {"first": first}, exact.mg1_first_service(0.4, SERVICES[0], first)),
        ([(0.1, 1), (0.1, 3)], SERVICES[0], exact.mg1_batches([(0.1, 1), (0.1, 3)], SERVICES[0])),
        ([(0.4, 1)], SERVICES[0], {"sd[L]": exact.mg1(0.4, SERVICES[0])["sd[L]"]}),
    ]:
        model = {
            "arrivals": [{"rate": rate, "batch": [size]} for rate, size in streams],
            "service": [service],
        }
        assert chains.network(model, 120).values(*expected) == pytest.approx(expected, rel=1e-9)
