"""What the Export menu offers for the present view."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import panel as pn
from panel.viewable import Viewable

from psa_explorer.app.explore import ExploreTab
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import Tab
from psa_explorer.export import tables
from psa_explorer.export.page import standalone_page
from psa_explorer.export.script import reproducing_script
from psa_explorer.layouts.explore import frames
from psa_explorer.solver.base.clock import Progress

_TYPES = {
    "svg": "image/svg+xml",
    "png": "image/png",
    "csv": "text/csv",
    "py": "text/x-python",
    "html": "text/html",
}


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

    @property
    def media_type(self) -> str:
        return _TYPES[self.suffix]


def _images(title: str, caption: str, drawing: Callable[[], Any]) -> Iterator[Download]:
    def write(suffix: str, progress: Progress) -> bytes:
        from psa_explorer.export.figures import render

        return render(drawing(), suffix)

    for suffix in ("svg", "png"):
        yield Download(title, caption, suffix, functools.partial(write, suffix))


def _csv(title: str, caption: str, table: Callable[[], tables.Table]) -> Download:
    return Download(title, caption, "csv", lambda progress: tables.to_csv(table()))


def _of_explore(state: PageState) -> Iterator[Download]:
    from psa_explorer.export import figures  # Matplotlib is slow to import, and few pages export

    solved, measure, load, lens = state.solved, state.measure, state.load, state.lens
    assert solved is not None
    view, laid = (solved, measure, load, lens), list(state.overlays.values())
    sums = "Partial sums", "With the accelerated estimates, term by term."
    curve = "Load curve", f"{measure} against load, with its error."
    yield from _images(*sums, lambda: figures.sums(*view))
    yield _csv(*sums, lambda: tables.series(*view))
    yield from _images(
        "Convergence", "The distance from the best estimate.", lambda: figures.convergence(*view)
    )
    yield from _images(*curve, lambda: figures.curve(*view, laid))
    yield _csv(*curve, lambda: tables.estimates(solved, [measure], frames.slider_loads(solved), lens))
    names = solved.model.offered_measures()
    yield _csv(
        "Measures",
        f"All in the menu, at load {load:g}.",
        lambda: tables.estimates(solved, names, [load], lens),
    )


def _visible_figures(layout: Any) -> Iterator[Any]:
    if isinstance(layout, pn.pane.Bokeh) and layout.visible:
        yield layout.object
    elif layout.visible:
        for child in getattr(layout, "objects", ()):
            yield from _visible_figures(child)


def _of_tab(tab: Tab, layout: Viewable) -> Iterator[Download]:
    from psa_explorer.export.bokeh_figures import has_data, snapshot

    for number, figure in enumerate(filter(has_data, _visible_figures(layout)), start=1):
        caption = " against ".join(str(axis[0].axis_label or "") for axis in (figure.yaxis, figure.xaxis))
        drawing = snapshot(figure)
        yield from _images(figure.name or f"Plot {number}", caption, lambda drawing=drawing: drawing)  # type: ignore[misc]
    if table := tab.table():
        kept = (table[0], list(table[1]))
        yield _csv("Table", "The numbers of this tab.", lambda: kept)


def downloads(state: PageState, visible: tuple[Tab, Viewable] | None) -> dict[str, Download]:
    """By file name."""
    solved, request, measure, load, lens = state.solved, state.request, state.measure, state.load, state.lens
    if solved is None:
        return {}
    laid = list(state.overlays.values())
    offered = [
        *(_of_explore(state) if visible is None or isinstance(visible[0], ExploreTab) else _of_tab(*visible)),
        Download(
            "Script",
            "Reproduces this result with the Python library.",
            "py",
            lambda progress: reproducing_script(solved, request, measure, load, lens).encode(),
        ),
        Download(
            "Stand-alone page",
            "Explore in one file. Its load slider needs no server and no network.",
            "html",
            lambda progress: standalone_page(solved, measure, load, lens, laid, progress).encode(),
        ),
    ]
    return {download.name: download for download in offered}
