"""The engine against the papers' own tables of coefficients, counts and limits."""

import math

import numpy as np
import pytest

from psa_explorer import ModelError, assets, load_model
from psa_explorer.solver.analysis.asymptotics import heavy_traffic, light_traffic
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.models import LongestQueue, ShortestQueue
from psa_explorer.solver.solve import series, solve


def published_model(name):
    return load_model(assets.PUBLISHED / "models" / f"{name}.toml")


def shortest(servers, symmetric=True):
    rates = [1 / servers if symmetric else 1 + j / 10 for j in range(servers)]
    return ShortestQueue(arrival_rate=0.5, service_rates=rates)


def coefficients_needed(model, terms):
    search = Search(model.rule(1.0))
    search.extend(terms, lambda: None)
    return int(search.level_end.sum())


@pytest.mark.parametrize(
    ("model", "terms", "printed"),
    [
        (shortest(2, False), 48, 11_025),
        (shortest(3, False), 72, 315_925),
        (shortest(5, False), 48, 1_548_460),
        (shortest(2), 96, 41_601),
        (shortest(7), 48, 38_611),
        (shortest(10), 96, 2_620_255),
        (shortest(16), 96, 1_444_609),
        (LongestQueue(arrival_rates=[1, 2, 3, 4], service_rates=[20] * 4), 48, 2_869_685),
        (LongestQueue(arrival_rates=[1] * 6, service_rates=[20] * 6), 48, 694_497),
    ],
)
def test_table_i_of_blanc_1992(model, terms, printed):
    assert coefficients_needed(model, terms) == printed


@pytest.mark.parametrize(
    ("measure", "m", "printed"),
    [
        ("E[N1]", 20, ["3.2545", "3.2702", "3.2742", "3.2712", "3.2721", "3.271366"]),
        ("E[N1]", 40, ["3.2714", "3.2714", "3.2716", "3.2714", "3.2716", "3.271595"]),
        ("E[N2]", 24, ["0.67225", "0.65924", "0.65484", "0.65784", "0.65682", "0.652011"]),
        ("E[N2]", 36, ["0.65788", "0.65753", "0.65672", "0.65707", "0.65685", "0.656807"]),
    ],
)
def test_table_1_of_blanc_1990(measure, m, printed):
    table = series(published_model("polling-alternating"), measure, None, m, 2)
    assert len(table.coefficients) == m + 1
    for order, text in zip((0, 2, 4, 6, 8, 16), printed, strict=True):
        assert table.columns[order][-1] == pytest.approx(float(text), abs=10.0 ** (2 - len(text)))


def test_coefficients_of_the_empty_probability():
    """Blanc 1990, (3.12)."""
    table = series(published_model("polling-alternating"), "P[L=0]", None, 30, 2)
    assert table.coefficients == pytest.approx([1] + [-((2 / 3) ** k) / 3 for k in range(30)], rel=1e-12)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("tandem-fast-first", [0.2250, 1.766, 3.245, 4.877, 6.410, 6.945]),
        ("ring-2", [0.2700, 2.007, 4.326, 8.387, 14.79, 19.37]),
    ],
)
def test_partial_sums_of_the_network_paper(name, printed):
    sums = series(published_model(name), "E[L]", None, 60, 0).partial_sums[[1, 5, 10, 20, 40, 60]]
    assert sums == pytest.approx(printed, rel=5e-4)


@pytest.mark.parametrize("s", [2, 3, 5])
def test_light_traffic_of_blanc_1992(s):
    """(30)."""
    solved = solve(shortest(s), Request(terms=40))
    lead, second = s**s / math.factorial(s), -(s * s - 1) / s
    assert dict(light_traffic(solved, "E[L]")) == pytest.approx(
        {1: s, s + 1: s * lead, s + 2: s * lead * second}
    )
    assert dict(light_traffic(solved, "P[W=0]")) == pytest.approx({0: 1, s: -lead, s + 1: -lead * second})
    assert dict(light_traffic(solved, "E[W]", 2)) == pytest.approx({s: s * lead, s + 1: s * lead * second})
    assert light_traffic(solved, "sd[W]", 1) == [(s / 2, pytest.approx(s * math.sqrt(2 * lead)))]


@pytest.mark.parametrize("s", [2, 3, 4])
def test_table_v_of_blanc_1992(s):
    solved = solve(shortest(s), Request(terms=100))
    terms = {
        "eta0": ("P[L=0]", 1), "eta1": ("E[L]", 0), "eta2": ("var[L]", 0), "omega0": ("P[W=0]", 1),
        "omega1": ("E[W]", 0), "omega2": ("var[W]", 0), "alpha": ("corr[N1,N2]", 2), "delta0": ("P[D>1]", 0),
        "delta1": ("E[D]", 0), "xi0": ("P[J>0]", 1), "xi1": ("E[J]", 1),
    }  # fmt: skip
    rows = [row for row in assets.published("heavy-traffic") if int(row["servers"]) == s]
    assert len(rows) == len(terms)
    for row in rows:
        name, power = terms[row["limit"]]
        found = dict(heavy_traffic(solved, name))[power]
        unit = 10.0 ** -len(row["printed"].split(".")[1])
        assert found.error < unit / 10
        assert found.value * (-1 if row["limit"] == "alpha" else 1) == pytest.approx(
            float(row["printed"]), abs=unit
        )


def test_heavy_traffic_of_an_exactly_rational_measure():
    """Symmetric 1-limited polling: the pseudo-conservation law gives E[W] = (0.75 + ρ)/(1 − 1.5ρ)."""
    solved = solve(published_model("polling-switchover-1-limited"), Request(terms=120))
    found = heavy_traffic(solved, "E[W1]")
    assert [power for power, _ in found] == [-1, 0, 1]
    for (_, term), truth in zip(found, [0.75 + 2 / 3, -2 / 3, 0], strict=True):
        assert abs(term.value - truth) <= term.error < 1e-4


def test_limits_of_a_finite_queue():
    """M/M/1/2 has E[L] = (ρ + 2ρ²)/(1 + ρ + ρ²) = 2 − 1/ρ − 1/ρ² + … = ρ + ρ² − 2ρ³ + …"""
    solved = solve(
        ShortestQueue(arrival_rate=3, service_rates=[1], capacities=[2]), Request(whole_curve=True)
    )
    assert dict(light_traffic(solved, "E[L]")) == pytest.approx({1: 1, 2: 1, 3: -2})
    assert np.array([term.value for _, term in heavy_traffic(solved, "E[L]")]) == pytest.approx([2, -1, -1])


def test_asymptotics_from_too_few_terms_ask_for_more():
    with pytest.raises(ModelError, match="more terms"):
        light_traffic(solve(published_model("polling-alternating"), Request(terms=1)), "sd[W1]")
