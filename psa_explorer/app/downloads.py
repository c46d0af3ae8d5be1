"""What the Export menu offers for the present view."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from panel.viewable import Viewable

from psa_explorer.app.explore import ExploreTab, current_frame
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import Tab
from psa_explorer.export import tables
from psa_explorer.export.page import standalone_page
from psa_explorer.export.script import reproducing_script
from psa_explorer.layouts.explore import frames, plots
from psa_explorer.layouts.plots.description import Plot
from psa_explorer.layouts.words import subject
from psa_explorer.solver.base.clock import Progress


class Download(NamedTuple):
    """`write` runs in a worker thread, on what was read from the page when the download was listed."""

    title: str
    caption: str
    suffix: str
    write: Callable[[Progress], bytes]

    @property
    def name(self) -> str:
        return re.sub(r"[^a-z0-9]+", "-", self.title.lower()).strip("-")[:60] + "." + self.suffix

    @property
    def label(self) -> str:
        return "Python" if self.suffix == "py" else self.suffix.upper()


def _images(title: str, caption: str, plot: Callable[[], Plot]) -> Iterator[Download]:
    def write(suffix: str, progress: Progress) -> bytes:
        from psa_explorer.layouts.plots.image import image  # slow to import, and few pages export

        return image(plot(), suffix, f"{title}\n{caption}")

    for suffix in ("svg", "png"):
        yield Download(title, caption, suffix, functools.partial(write, suffix))


def _csv(title: str, caption: str, table: Callable[[], tables.Table]) -> Download:
    return Download(title, caption, "csv", lambda progress: tables.to_csv(table()))


def _of_explore(state: PageState) -> Iterator[Download]:
    solved, measure, load, summation = state.solved, state.measure, state.load, state.summation
    assert solved is not None
    view, laid = (solved, measure, load, summation), list(state.overlays.values())
    name = solved.with_series(measure).name

    def load_curve() -> Plot:
        here = solved.estimate(measure, load, summation)
        mark = plots.mark(load, None if here.error is None else here.value, "")
        curve = frames.curve_plot(
            solved, solved.curve(measure, frames.curve_loads(solved, measure), summation)
        )
        return plots.laid_over(curve, mark + plots.checks(laid, measure))

    if current_frame(state)["facts"] != "no series":
        series = frames.series_plots(solved, name, load, summation, solved.estimate(name, load, summation))
        about = subject(solved.model, name, series.table.load)
        about += f". {measure} has no series of its own" * (name != measure)
        yield from _images("Partial sums", about, lambda: series.sums)
        yield _csv("Partial sums", about, lambda: tables.series(*view))
        yield from _images("Convergence", about, lambda: series.convergence)
    about = subject(solved.model, measure)
    yield from _images("Load curve", about, load_curve)
    yield _csv("Load curve", about, lambda: tables.curve(*view, laid))
    about = subject(solved.model, f"{measure} and all in the menu", load)
    yield _csv("Measures", about, lambda: tables.measures(*view))


def _of_card(card: Tab) -> Iterator[Download]:
    about = card.subject()
    for number, plot in enumerate(filter(None, card.plots()), start=1):
        yield from _images(plot.name or f"Plot {number}", about, lambda plot=plot: plot)  # type: ignore[misc]
    for title, table in card.tables().items():
        if table[1]:
            yield _csv(title, about, lambda table=table: table)  # type: ignore[misc]
    if call := card.call():
        caption = "Repeats it with the Python library."
        yield Download(
            f"Script of {call.function.__name__}", caption, "py", lambda progress: call.script().encode()
        )


def downloads(state: PageState, visible: tuple[Tab, Viewable] | None) -> dict[str, Download]:
    """By file name."""
    solved, request, measure, load, summation = (
        state.solved,
        state.request,
        state.measure,
        state.load,
        state.summation,
    )
    if solved is None:
        return {}
    laid = list(state.overlays.values())
    offered: list[Download] = []
    for card in visible[0].cards() if visible else [None]:
        offered += _of_explore(state) if card is None or isinstance(card, ExploreTab) else _of_card(card)
    offered += [
        Download(
            "Script",
            f"Reproduces {measure} at load {load:.6g} with the Python library.",
            "py",
            lambda progress: reproducing_script(solved, request, measure, load, summation).encode(),
        ),
        Download(
            "Stand-alone page",
            "Explore in one file. Its load slider needs no server and no network.",
            "html",
            lambda progress: standalone_page(solved, measure, load, summation, laid, progress).encode(),
        ),
    ]
    return {download.name: download for download in offered}
