"""Every tab, on a phone and on a laptop: it can be seen, and its exports are what it shows.

Set PSA_EXPLORER_SCREENSHOTS to a folder to keep a picture of each view.
"""

import os
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from psa_explorer.app.examples import example_model
from tests.app import screen
from tests.app.helpers import PATIENCE
from tests.app.tab_helpers import link

pytestmark = [pytest.mark.browser, pytest.mark.slow]

SIZES = {"phone": {"width": 390, "height": 664}, "laptop": {"width": 1366, "height": 768}}
PINNED = ["shortest-2", "shortest-unequal", "longest", "coupled", "priority", "mmc"]
PINS = {"pins": [{"label": "", "model": example_model(key).to_dict()} for key in PINNED]}
BASELINES = {f"compare.{name}": True for name in ("M/M/1", "M/M/s", "separate")}
MAP = {"sweep.Across": ["service_rate", "1", "2", "3"], "sweep.Up": ["load", "0.5", "1.5", "3"]}
# The plots whose x axis counts something.
COUNTING = {"Partial sums", "Convergence", "Coefficients", "Approximants", "Queue length"}
# For each example: the link's view, a target, and a lesson.
TOURS = {
    "alternating": ({"measure": "E[L]", "load": 0.613, "memory": PINS | BASELINES}, "2", "power series"),
    "mmc": ({"measure": "p95[W]", "load": 0.7, "memory": BASELINES}, "1/2", "Pooling"),
    "assembly-2": ({"memory": MAP | {"expansions.points": [0.2, 0.4, 0.6, 1, 2, 4]}}, "5", "Assembly"),
    "vacations": ({}, "3", "epsilon"),
}
# Words that show that a view has its results.
SIGNS = {
    "explore": "The usual measures",
    "tune": re.compile("igits that agree|expansion point, so"),
    "distributions": re.compile("cells hold|no joint lengths"),
    "expansions": "elimination",
    "check": "lost mass",
    "algorithm": "The balance of state",
    "pins": "Now: ",
    "sweep": "Click a point to open its model",
    "target": "The highest load at which",
    "optimise": "Open this schedule",
    "lesson": "Step 1 of",
    "papers": "misprinted",
}


def at_rest(page, view):
    """Waits until the view is there, no job is running, and the plots and the numbers have stopped changing."""
    expect(page.get_by_text(SIGNS[view]).locator("visible=true").first).to_be_visible(timeout=PATIENCE * 1000)
    before = None
    for _ in range(2 * PATIENCE):
        busy = page.get_by_role("progressbar").locator("visible=true").count()
        now = screen.plots(page), screen.cells(page)
        drawn = view in ("target", "optimise", "papers") or any(
            plot["points"] or plot["notes"] for plot in now[0]
        )
        if drawn and not busy and now == before:
            return
        before = now
        page.wait_for_timeout(500)
    pytest.fail(f"The view {view} never came to rest.")


def exported(page):
    """The SVG and CSV files of the Export dialog, by title and suffix."""
    page.get_by_role("button", name="Export").click()
    page.wait_for_timeout(500)
    expect(page.get_by_role("button", name="HTML")).to_be_visible()
    for row in page.locator(".export").all():
        expect(row.get_by_role("button").first).to_be_visible()
    files = {}
    for row in page.locator(".export").all():
        title = row.locator("b").inner_text()
        for button in row.get_by_role("button", name=re.compile("SVG|CSV")).all():
            with page.expect_download() as arrival:
                button.click()
            files[title, arrival.value.suggested_filename[-3:]] = Path(arrival.value.path()).read_bytes()
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_be_hidden()
    return files


def faults_of_exports(page, plots):
    cells, files = screen.cells(page), exported(page)
    numbers = screen.csv_numbers([data for (_, suffix), data in files.items() if suffix == "csv"])
    drawn = [plot for plot in plots if plot["points"] or plot["notes"]]
    if {plot["name"] for plot in drawn} != (offered := {title for title, suffix in files if suffix == "svg"}):
        yield f"the figures on offer are {offered}"
    for plot in drawn:
        name, svg = plot["name"], files.get((plot["name"], "svg"))
        if not svg:
            continue
        text = screen.svg_text(svg)
        yield from (f"{name}.svg lacks {words!r}" for words in plot["words"] if words.strip() not in text)
        # The complex plane keeps its scales equal, so its window depends on the shape of the figure.
        if (
            plot["points"]
            and name != "Singularities"
            and screen.furthest_from_svg(plot["points"], svg) > 0.02
        ):
            yield f"{name}.svg lacks a point that is on the screen"
        if name in ("Two queues together", "Sweep"):
            cells += [note.rpartition(" ")[2] for note in plot["notes"]]
    yield from (f"no CSV holds {shown}" for cell in cells for shown in screen.missing_from(numbers, cell))


def faults_of(page, view, name, exports):
    at_rest(page, view)
    plots = screen.plots(page)
    faults = [f"{plot['name']} is {plot['height']} px high" for plot in plots if plot["height"] < 180]
    counting = [plot for plot in plots if plot["name"] in COUNTING]
    faults += [
        f"{plot['name']} has ticks at {plot['ticks']}"
        for plot in counting
        if any(x % 1 for x in plot["ticks"])
    ]
    faults += [f"this spills: {element}" for element in screen.spills(page)]
    if view not in ("check", "sweep", "target", "optimise") and screen.scrolled(
        page
    ):  # there, a button was sought
        faults.append("it opens scrolled away")
    faults += faults_of_exports(page, plots) if exports else []
    if folder := os.environ.get("PSA_EXPLORER_SCREENSHOTS"):
        size = page.viewport_size
        page.set_viewport_size({**size, "height": size["height"] + screen.hidden_height(page)})
        page.wait_for_timeout(1000)
        page.screenshot(path=Path(folder) / f"{name}.png")
        page.set_viewport_size(size)
    return [f"{name}: {fault}" for fault in faults]


def views(page, example, target, lesson):
    """Opens each view in turn as a user would, and yields its name."""

    def press(name, role="button"):
        page.get_by_role(role, name=name).first.click()

    page.set_default_timeout(PATIENCE * 1000)
    # After a slow solve, the joint lengths wait to be asked for.
    ask = page.get_by_role("button", name="Solve for the joint lengths")
    page.add_locator_handler(ask, lambda: ask.evaluate_all("(all) => all[0]?.click()"), no_wait_after=True)
    yield "explore"
    finite = ["Expansions"] if example_model(example).finite else []
    for tab in ["Tune", "Distributions", *finite, "Check", "Algorithm"]:
        page.mouse.move(200, 400)
        page.mouse.wheel(0, 300)
        press(tab, "tab")
        if tab == "Check":
            press("Solve directly")
        yield tab.lower()
    press("Compare", "tab")
    yield "pins"
    press("Sweep")
    page.get_by_label("Across, steps").press("Enter")
    yield "sweep"
    press("Meet a target")
    page.get_by_label("Target", exact=True).press_sequentially(target + "\n")
    yield "target"
    if example_model(example).family == "polling":
        press("Optimise")
        press("Find the best Bernoulli parameters")
        yield "optimise"
    press("Learn", "tab")
    press(lesson)
    yield "lesson"
    if example_model(example).family == "polling":
        press("The papers' tables")
        yield "papers"


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("example", TOURS)
def test_every_tab_can_be_seen_and_exports_what_it_shows(open_app, example, size):
    view, target, lesson = TOURS[example]
    page = open_app(link(example, "explore", **view), **SIZES[size])
    # The files are the same at any size, and slow to fetch.
    exports = size == "laptop" or example == "vacations"
    faults = []
    for name in views(page, example, target, lesson):
        faults += faults_of(page, name, f"{size}-{example}-{name}", exports)
    assert not faults, "\n".join(faults)
