import mpmath
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.app.tab_helpers import click_plot, link, opened, use, words

# One part and room for 3: M/M/1/3, with a mean of (μ² + 2μ + 3) / (μ³ + μ² + μ + 1) and poles at −1 and ±i.
ONE_PART = {"family": "service_coupled", "arrival_rates": [1], "service_rate": 1.5, "capacities": [3]}


def mean(mu):
    return (mu**2 + 2 * mu + 3) / (mu**3 + mu**2 + mu + 1)


@pytest.mark.parametrize("iteration", ["auto", "jacobi"])
def test_each_curve_is_the_taylor_polynomial_of_the_closed_form(iteration):
    with opened(ONE_PART, "expansions", memory={"expansions.iteration": iteration}) as (_, tab):
        study = tab.card.study
        assert [own.centre for own in study.expansions] == pytest.approx([0, 1.5])
        assert ("iterations" in words(tab.card)) == (iteration == "jacobi")
        assert study.truth == pytest.approx(mean(study.x), rel=1e-6)
        for own in study.expansions:
            with mpmath.workdps(40):
                coefficients = np.array(mpmath.taylor(mean, own.centre, 30), float)
            near = abs(study.x - own.centre) < 1.1
            for order, curve in own.curves.items():
                exact = np.polynomial.polynomial.polyval(study.x - own.centre, coefficients[: order + 1])
                assert curve[near] == pytest.approx(exact[near], rel=1e-5, abs=1e-5)


def test_the_reach_grows_with_the_order_and_stays_in_the_disc():
    with opened(ONE_PART, "expansions") as (state, tab):
        ends = [reach[1] for reach in tab.card.study.expansions[0].reach.values()]
        assert ends == sorted(set(ends)) and 0.8 < ends[-1] < 1
        use(state, tab.card, "epsilon algorithm", True)
        assert tab.card.study.expansions[1].reach[15] == (0, 130)  # exact for a rational function


@pytest.mark.parametrize(
    ("typed", "sentence"),
    [("1,5", "with a point"), ("1 2 3 4 5 6 7", "holds 6"), ("-1", "0 or more"), ("1e5", "from 0.01 to 100")],
)
def test_bad_points_are_refused_and_the_old_ones_stay(typed, sentence):
    with opened(ONE_PART, "expansions") as (state, tab):
        use(state, tab.card, "Points", typed)
        assert sentence in words(tab.card) and len(tab.card.study.expansions) == 2
        use(state, tab.card, "Points", "")
        assert sentence not in words(tab.card) and len(tab.card.study.expansions) == 1


def test_placing_points_leaves_the_pages_answer_alone():
    with opened("finite-buffers", "expansions", memory={"expansions.points": ["x", None]}) as (state, tab):
        solved = state.solved
        use(state, tab.card, "Points", "0.5, 2")
        assert [own.centre for own in tab.card.study.expansions] == pytest.approx(
            [0, 0.5, 2]
        ) and state.solved is solved


@pytest.mark.browser
def test_a_click_places_a_point_and_another_removes_it(open_app):
    page = open_app(link("assembly-2", "expansions"))
    expect(page.get_by_role("cell", name="recursion")).to_be_visible()
    click_plot(page, "Expansions", 2.5, 8)
    expect(page.locator("td .swatch")).to_have_count(3)
    click_plot(page, "Expansions", 1.5, 8)
    expect(page.get_by_label("Points", exact=True)).to_have_value("2.5")
