"""A tab's files hold what the tab shows, under the right names."""

import math
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from matplotlib.figure import Figure

from psa_explorer.app.downloads import downloads
from tests.app.screen import csv_rows, svg_text
from tests.app.tab_helpers import opened, use

STATION = {"family": "queue", "name": "One server", "arrival_rate": 0.5, "service_rate": 1}


def file(state, tab, name):
    return downloads(state, (tab, None))[name].write(lambda fraction, text: None)


def values(data):
    return {row["measure"]: float(row["value"]) for row in csv_rows(data)}


def test_the_series_of_another_measure_is_exported_under_its_own_name():
    with opened(STATION, "explore", measure="p95[W]", load=0.5) as (state, tab):
        last = csv_rows(file(state, tab, "partial-sums.csv"))[-1]
        assert (last["measure"], float(last["accelerated estimate"])) == ("E[W]", pytest.approx(1))
        for name in ("partial-sums.svg", "convergence.svg"):
            assert "One server: E[W] at load 0.5" in svg_text(file(state, tab, name))
    with opened(STATION, "tune", measure="p95[W]", load=0.5) as (state, tab):
        assert "One server: E[W] at load 0.5" in svg_text(file(state, tab, "right-digits.svg"))
        assert csv_rows(file(state, tab, "epsilon-table.csv"))[0]["measure"] == "E[W]"


def test_the_partial_sums_beside_a_tail_of_mg1_are_named_as_those_of_the_mean():
    with opened("mg1", "explore", measure="P[W>5]") as (state, tab):
        assert {row["measure"] for row in csv_rows(file(state, tab, "partial-sums.csv"))} == {"E[W]"}
        words = svg_text(file(state, tab, "partial-sums.svg"))
        assert "E[W] at load" in words and "P[W>5] has no series of its own" in words


def test_the_pages_own_load_and_typed_measure_are_exported():
    with opened(STATION, "explore", measure="P[L>3]", load=0.613) as (state, tab):
        curve = {
            float(row["load"]): float(row["value"]) for row in csv_rows(file(state, tab, "load-curve.csv"))
        }
        assert curve[0.613] == values(file(state, tab, "measures.csv"))["P[L>3]"] == pytest.approx(0.613**4)


def test_the_usual_measures_are_exported_with_automatic_settings_as_they_are_shown():
    with opened(STATION, "explore", measure="E[W]", load=0.5, G=0.0, order=0, terms=6, pole=False) as (
        state,
        tab,
    ):
        found = values(file(state, tab, "measures.csv"))
        assert found["E[L]"] == pytest.approx(1) and found["E[W]"] < 0.999


def test_the_joint_distribution_and_the_moments_are_exported():
    tandem = {
        "family": "network",
        "arrivals": [{"rate": 0.5}],
        "service_rates": [1, 2],
        "routing": [[0, 1], [0, 0]],
    }
    with opened(tandem, "distributions") as (state, tab):
        joint = values(file(state, tab, "two-queues-together.csv"))
        assert joint["P[N1=2,N2=1]"] == pytest.approx(0.5**3 * 0.75 * 0.25, abs=1e-6)
        assert values(file(state, tab, "moments.csv"))["sd[N1]"] == pytest.approx(math.sqrt(2), rel=1e-5)
        assert "P[N1, N2]" in svg_text(file(state, tab, "two-queues-together.svg"))


@pytest.fixture
def saved(monkeypatch):
    """The Matplotlib figures that have been written to files."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *a, **k: (save(figure, *a, **k), figures.append(figure))
    )
    return figures


def test_a_heat_maps_colour_bar_stands_beside_it_and_keeps_its_log_scale(saved):
    with opened("alternating", "distributions") as (state, tab):
        file(state, tab, "two-queues-together.png")
    cells, bar = saved[0].axes
    assert cells.get_position().x1 < bar.get_position().x0 and bar.get_yscale() == "log"


def test_the_complex_plane_keeps_its_window_its_equal_scales_and_its_crosses(saved):
    with opened("alternating", "tune") as (state, tab):
        file(state, tab, "singularities.png")
        plot = tab.singularities.view.chart.plot
    [axes] = saved[0].axes
    assert (axes.get_xlim(), axes.get_ylim()) == (plot.x.limits, plot.y.limits)
    across, up = np.ptp(axes.transData.transform([(0, 0), (1, 1)]), axis=0)
    assert across == pytest.approx(up)
    assert any(len(each.get_paths()[0].vertices) == 4 for each in axes.collections)  # a cross


def test_compares_table_is_exported_and_its_legend_fits(saved):
    pins = [
        {"label": f"A pin with a long name, the number {k} of 3", "model": STATION | {"servers": k + 1}}
        for k in (1, 2, 3)
    ]
    with opened(STATION, "compare", measure="E[L]", load=0.613, memory={"pins": pins}) as (state, tab):
        file(state, tab, "comparison.png")
        legend, page = saved[0].legends[0].get_window_extent(), saved[0].bbox
        assert page.x0 <= legend.x0 and legend.x1 <= page.x1
        own, two, *_ = csv_rows(file(state, tab, "at-this-load.csv"))
        assert float(own["value"]) == pytest.approx(0.613 / 0.387) and own["load"] == "0.613"
        assert float(two["value"]) == pytest.approx(2 * 0.613 / (1 - 0.613**2))


def test_a_targets_search_is_exported_as_numbers_and_as_a_script():
    with opened(STATION, "compare", measure="E[L]", memory={"compare": "target"}) as (state, tab):
        use(state, tab.card, "Target", "3/2")
        use(state, tab.card, "Search")
        [row] = csv_rows(file(state, tab, "target.csv"))
        assert [float(row[key]) for key in ("value", "measure there")] == pytest.approx([0.6, 1.5], rel=1e-4)
        scope = {}
        exec(file(state, tab, "script-of-highest-load.py"), scope)
        assert scope["result"].value == pytest.approx(0.6, rel=1e-4)


def test_a_sweeps_map_names_its_measure_and_its_script_repeats_it():
    memory = {
        "compare": "sweep",
        "sweep.Across": ["service_rate", "1", "2", "2"],
        "sweep.Up": ["arrival_rate", "1/4", "1/2", "2"],
        "sweep.hold": False,
    }
    with opened(STATION, "compare", measure="E[S]", memory=memory) as (state, tab):
        use(state, tab.card, "Run")
        assert svg_text(file(state, tab, "sweep.svg")).count("E[S]") == 2  # the title and the colour bar
        scope = {}
        exec(file(state, tab, "script-of-sweep.py"), scope)
        assert scope["result"].values("E[S]") == pytest.approx(
            1 / np.array([[0.75, 0.5], [1.75, 1.5]]), rel=1e-4
        )


def test_a_lessons_plots_are_exported():
    with opened(STATION, "learn") as (state, tab):
        tab.card.go(tab.card.shelf[0])
        state.settle()
        assert "partial sums" in svg_text(file(state, tab, "partial-sums.svg"))


@pytest.mark.parametrize(
    ("model", "tab", "name", "view"),
    [
        (STATION, "explore", "partial-sums.svg", {"terms": 3}),
        (STATION, "tune", "coefficients.svg", {"terms": 3}),
        (STATION | {"capacity": 2}, "distributions", "queue-length.svg", {}),
    ],
)
def test_an_axis_that_counts_has_whole_ticks(model, tab, name, view):
    with opened(model, tab, **view) as (state, shown):
        groups = ET.fromstring(file(state, shown, name)).iter("{http://www.w3.org/2000/svg}g")
        ticks = ["".join(g.itertext()).strip() for g in groups if g.get("id", "").startswith("xtick")]
        assert len(ticks) >= 3 and all(tick.isdecimal() for tick in ticks)
