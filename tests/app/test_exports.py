"""What Explore shows, and the files made of it."""

import csv
import io
import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.app.downloads import downloads
from psa_explorer.app.page import ENTRIES, Page
from psa_explorer.export.tables import to_csv
from psa_explorer.layouts import theme
from psa_explorer.layouts.explore import frames
from psa_explorer.layouts.notebook import curve_html
from psa_explorer.layouts.plots.description import Markers
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.layouts.words import error_text
from psa_explorer.solver.results.evaluation import Summation
from tests.app.helpers import PumpedState
from tests.app.tab_helpers import trace

NAME = '=1+1 $\\bad$ </script><img src=x> """\nraise SystemExit(3) #'
MM1 = {
    "family": "birth_death",
    "name": NAME,
    "arrival": ["1"],
    "departure": ["1"],
    "load": 0.5,
    "stability_limit": 1,
}


@pytest.fixture
def mm1(state):
    state.open(MM1, load=0.75)
    state.settle()
    return state


def file(state, name):
    return downloads(state, None)[name].write(lambda fraction, text: None)


def rows(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


def sums_plot(solved, load, summation):
    return frames.series_plots(
        solved, "E[N1]", load, summation, solved.estimate("E[N1]", load, summation)
    ).sums


def test_the_plotted_sums_are_those_of_the_geometric_series(mm1):
    plot = sums_plot(mm1.solved, 0.75, Summation(G=0, order=2, terms=10, pole=False))
    partial, accelerated = (trace(plot, label)[1] for label in ("partial sums", "accelerated"))
    assert partial == pytest.approx(3 * (1 - 0.75 ** np.arange(11)), abs=1e-6)
    assert accelerated[2:] == pytest.approx(3)


def test_a_diverging_sum_leaves_the_axis_on_the_answer(state):
    plot = sums_plot(state.solved, 0.8, Summation(G=0))
    assert np.abs(frames.sequences(state.solved, "E[N1]", 0.8, Summation(G=0))[1]).max() > 1e6
    shapes = {
        each.shape for each in plot.layers if isinstance(each, Markers) and each.colour == theme.PARTIAL
    }
    assert {"triangle", "inverted_triangle"} <= shapes
    assert -1 < plot.y.limits[0] < 3.27 < plot.y.limits[1] < 7


def test_the_load_slider_ends_at_the_stability_limit(state):
    base = {"family": "polling", "arrival_rates": [0.1, 0.3], "service_rates": [1, 1], "bernoulli": [0, 0]}
    state.open({**base, "switchover": [{"mean": 0.5}] * 2})
    state.settle()
    limit = 1 / (1 + 0.75)  # load + λ₂ S < 1
    assert 0.98 * limit < frames.slider_loads(state.solved)[-1] < limit
    assert "queue 2" in frames.limit_sentence(state.solved).lower()

    state.open({**base, "capacities": [2, 2]})
    state.settle()
    assert {1.0, 5.0} <= set(frames.slider_loads(state.solved))

    state.open({"family": "birth_death", "arrival": ["1"], "departure": ["2"], "load": 1})
    state.settle()
    assert "below load 2, by the product formula" in frames.limit_sentence(state.solved)


@pytest.mark.parametrize(
    ("error", "text"), [(2.1e-8, "± 3×10⁻⁸"), (0.0096, "± 0.01"), (30, "± 30"), (None, "")]
)
def test_an_error_is_rounded_up(error, text):
    assert error_text(1000, error) == text


def test_the_error_shown_covers_the_rounding_of_the_digits_shown():
    assert error_text(0.38243, 6e-5) == "± 0.0005"  # beside 0.382


def test_the_curve_as_csv(mm1):
    table = rows(file(mm1, "load-curve.csv"))
    assert len(table) > 90
    for row in table:
        load = float(row["load"])
        assert float(row["value"]) == pytest.approx(load / (1 - load), rel=1e-9)
        assert row["model"] == "'" + mm1.solved.model.name


def test_a_cell_is_never_a_formula_and_a_number_stays_a_number():
    cells = ["=A1", " @SUM(1)", "+cmd", "-2+3", "\t=1", "-1.5e-3", -2.5, np.float64(0.25), float("nan")]
    [row] = rows(to_csv((map(str, range(9)), [cells])))
    assert list(row.values()) == [
        "'=A1",
        "' @SUM(1)",
        "'+cmd",
        "'-2+3",
        "'\t=1",
        "-1.5e-3",
        "-2.5",
        "0.25",
        "",
    ]


def test_plots_as_svg_and_png(mm1):
    mm1.lay_over("check", Overlay("simulation", "E[N1]", [0.5], [1.0], [0.1]))
    for name, words in [
        ("partial-sums", "accelerated"),
        ("convergence", "distance"),
        ("load-curve", "simulation"),
    ]:
        text = "".join(ET.fromstring(file(mm1, f"{name}.svg")).itertext())
        assert words in text
        assert "$\\bad$ </script>" in text
    assert file(mm1, "load-curve.png").startswith(b"\x89PNG")


@pytest.mark.parametrize("key", [key for key in ENTRIES if key != "explore"])
def test_the_plots_of_the_other_tabs_export(key):
    state = PumpedState()
    page = Page(state, {})
    if not ENTRIES[key].offered(state.solved):
        state.open(
            {"family": "service_coupled", "arrival_rates": [1, 1], "service_rate": 2, "capacities": [3, 3]}
        )
        state.settle()
    state.tab = key
    state.settle()
    offered = downloads(state, page.visible_tab())
    assert "script.py" in offered
    for download in offered.values():
        if download.suffix == "svg":
            assert ET.fromstring(download.write(None)).tag.endswith("svg")


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("key", ["explore", "compare"])
def test_control_characters_in_names_reach_no_file(state, key):
    page, odd = Page(state, {}), "a\x00\x01\x1a\x1bb"
    model = {"family": "queue", "arrival_rate": 0.5, "service_rate": 1, "description": "c\x0bd"}
    state.open({**model, "name": odd})
    state.remember("pins", [{"label": f"{odd}\uffff\ud800", "model": {**model, "arrival_rate": 0.4}}])
    state.tab = key
    state.settle()
    offered = [each for each in downloads(state, page.visible_tab()).values() if each.suffix != "png"]
    assert {each.suffix for each in offered} == {"svg", "csv", "py", "html"}
    for download in offered:
        text = download.write(lambda fraction, text: None).decode().partition("<script>")[0]
        assert not re.search("[\x00\x01\x0b\x1a\x1b\uffff]", text), download.name
        if download.suffix == "svg":
            assert "a    b" in "".join(ET.fromstring(text).itertext())


def test_the_script_reproduces_the_result(mm1, capsys):
    scope = {}
    exec(file(mm1, "script.py"), scope)
    assert scope["model"] == mm1.solved.model
    assert capsys.readouterr().out.startswith("E[N1] at load 0.75 = 3.00000")


def test_results_display_in_a_notebook():
    solution = psa.solve(psa.BirthDeath(**{key: value for key, value in MM1.items() if key != "family"}))
    markup = solution.at(0.75)._repr_html_()
    assert "<b>3.00000" in markup and "<svg" in markup
    assert "<img src=x>" not in markup and "&lt;img src=x&gt;" in markup
    curve = curve_html(solution.curve("E[L]", [0.5, 0.8]))
    assert "<b>4.00000" in curve and "image/svg+xml" in curve
