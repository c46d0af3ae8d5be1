"""The numbers and words behind Explore, as plain data. A frame is all that depends on one load."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from psa_explorer.layouts.explore import plots
from psa_explorer.layouts.explore.figures import packed, packed_layers
from psa_explorer.layouts.plots.description import Markers, Plot
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.layouts.words import capital, counted, error_text, status_sentence
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.results.digits import believed, trimmed
from psa_explorer.solver.results.estimate import METHODS, Curve, Estimate
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.solved import Solved

Data = dict[str, Any]

_MOST_LOADS = 120
_WITH_STAND_INS = "Each load shows the method that holds there. Click to choose a load."


def slider_loads(solved: Solved) -> list[float]:
    """Round loads over the whole range, closer together near a stability limit."""
    return _round_loads(*solved.load_range, solved.model.finite)


@functools.lru_cache(64)
def _round_loads(low: float, high: float, finite: bool) -> list[float]:
    if finite:
        steps = [(0, 1.2, 0.02), (1.2, 3, 0.05), (3, 6, 0.2)]
        loads = [x for start, stop, step in steps for x in np.arange(start, stop, step)]
        loads += [float(f"{x:.2g}") for x in np.geomspace(6, max(high, 6), 12)]
    else:
        decade = 10.0 ** math.floor(math.log10(high / _MOST_LOADS))
        step = next(decade * k for k in (1, 2, 5, 10) if high / (decade * k) <= _MOST_LOADS)
        loads = [*np.arange(step, high, step)]
        loads += [loads[-1] + step / 2, math.floor(high * 10 / step + 1e-6) * step / 10]
    inside = {load for x in loads if low <= (load := float(f"{x:.10g}")) <= high and load > 0}
    return sorted(inside) or [high]


def curve_loads(solved: Solved, measure: str) -> list[float]:
    """A percentile of a time, or a tagged customer, is costly at each load, so its curve has fewer."""
    loads, found = slider_loads(solved), solved.model.measure(measure)
    if getattr(found.percentile, "whole", True) and not found.tagged_customers:
        return loads
    return sorted({*loads[::5], *loads[-12::2], loads[-1]})


def limit_sentence(solved: Solved) -> str:
    if solved.model.finite and not getattr(solved.model, "closed", False):
        return "Finite queues are stable at every load, above 1 too."
    return solved.stability_note


def stand_in_sentence(solved: Solved, measure: str) -> str:
    """Empty for a measure that has a series of its own."""
    other = solved.model.measure(measure).shown_as
    return other and (
        f"{measure} has no series of its own, so this is that of {other}. G, order and terms change only the series."
    )


def sequences(
    solved: Solved, measure: str, load: float, summation: Summation
) -> tuple[Table, Floats, Floats]:
    """The partial sums, and beside each the entry of the epsilon table that ends at the same term.

    Column 2k needs 2k + 1 terms, so the first entries come from the lower columns.
    """
    table = solved.table(measure, load, summation)
    partial = np.asarray(table.partial_sums, float)
    accelerated = partial.copy()
    order = table.chosen if summation.order is None else summation.order
    for k in sorted(table.columns):
        if k <= order and len(column := table.columns[k]):
            accelerated[-len(column) :] = column
    return table, partial, accelerated


def _window(centre: float, distances: Floats) -> tuple[float, float]:
    """The axis stays on the answer: it reaches no further than the answer's own size."""
    finite, scale = distances[np.isfinite(distances)], abs(centre) or 1.0
    below, above = (min(1.1 * float(side.max(initial=0)), 1.06 * scale) for side in (-finite, finite))
    least = max(0.3 * below, 0.3 * above, 0.01 * scale)
    return centre - max(below, least), centre + max(above, least)


def _worth_showing(distances: Floats, height: float) -> int:
    """The last term for the first plot: beyond it the accelerated estimates are one flat line."""
    moving = np.flatnonzero(~(np.abs(distances) < height / 500)).max(initial=0)
    return min(len(distances) - 1, next((n for n in (40, 80, 160, 320) if n >= 1.5 * moving), len(distances)))


def _decades(centre: float, error: float | None) -> tuple[float, float]:
    """The log axis: from above the answer to below its error, in steps of four so that it seldom moves."""
    top = math.floor(math.log10(min(max(abs(centre), 1e-20), 1e30))) if centre else 0
    digits = top - math.log10(error) if error else 16
    return 10.0 ** (top - min(max(4 * math.ceil(digits / 4 + 0.4), 4), 16)), 10.0 ** (top + 2)


def _answer(estimate: Estimate, load: float, digits: int) -> Data:
    """`text` has the digits asked for, and `all` every one that is believed."""
    value, error = estimate.value, estimate.error
    text = "" if error is None else trimmed(value, error, digits)
    return {
        "value": None if error is None else value,
        "status": estimate.status,
        "text": (text, error_text(value, error, text)),
        "all": (text and believed(value, error), error_text(value, error)),
        "words": status_sentence(estimate, digits),
        "method": "" if error is None else f"by {METHODS[estimate.method]}",
        "mark": packed_layers(plots.mark(load, None if error is None else value, f"load {load:.6g}: {text}")),
    }


class SeriesPlots(NamedTuple):
    table: Table
    best: float | None  # the estimate with automatic settings, if it is reliable
    sums: Plot
    convergence: Plot


def series_plots(
    solved: Solved, measure: str, load: float, summation: Summation, estimate: Estimate
) -> SeriesPlots:
    """For a measure that has a series of its own. `estimate` is its value with these settings."""
    table, partial, accelerated = sequences(solved, measure, load, summation)
    best = (
        estimate if summation == Summation() and table.load == load else solved.estimate(measure, table.load)
    )
    centre = float(next((value for value in (best.value, *accelerated[::-1]) if abs(value) < 1e300), 0.0))
    series = {"partial sums": partial}
    if summation.order != 0 or not np.array_equal(partial, accelerated, equal_nan=True):
        series["accelerated"] = accelerated
    with np.errstate(all="ignore"):
        away = {name: each - centre for name, each in series.items()}
        window = _window(centre, np.concatenate(list(away.values())))
        last = (
            len(partial) if summation.terms else _worth_showing(accelerated - centre, window[1] - window[0])
        )
    shown, value = {name: y[: last + 1] for name, y in series.items()}, None if best.error is None else centre
    convergence = plots.convergence(away, _decades(centre, best.error), best.error)
    return SeriesPlots(table, value, plots.sums(measure, shown, window, value), convergence)


def frame(solved: Solved, measure: str, load: float, summation: Summation) -> Data:
    if shown_as := solved.model.measure(measure).shown_as:
        other = frame(solved, shown_as, load, summation)
        caption = stand_in_sentence(solved, measure) if solved.terms else other["series"]
        return other | _answer(solved.estimate(measure, load), load, solved.digits) | {"series": caption}
    estimate, series = solved.estimate(measure, load, summation), solved.series_at(measure, load)
    table, best, sums, convergence = series_plots(solved, measure, load, summation, estimate)
    stored = series.expansions[0].terms if series.one_expansion else len(table.partial_sums) - 1
    terms = min(summation.terms or stored, stored) or summation.terms or solved.terms
    without_terms = "solved at this load" if solved.terms else "no series"
    return {
        "load": load,
        **_answer(estimate, load, solved.digits),
        "used": {
            "G": float(table.G),
            "order": int(table.chosen if summation.order is None else summation.order),
            "terms": terms,
        },
        "facts": counted(int(terms), "term") if stored else without_terms,
        "series": series.caption(table),
        "best": best,
        "sums": packed(sums),
        "convergence": packed(convergence),
    }


def grid(
    solved: Solved, measure: str, summation: Summation, progress: Progress, loads: Sequence[float] = ()
) -> Data:
    loads, frames = loads or slider_loads(solved), []
    for load in loads:
        progress(0.0, "")
        frames.append(frame(solved, measure, load, summation))
    return {"loads": loads, "frames": frames}


def _doubt(solved: Solved) -> str:
    return "not yet known" if solved.stop == "running" else "unreliable"


def _texts(solved: Solved, result: Curve) -> list[str]:
    pairs = zip(result.values.tolist(), result.errors.tolist(), strict=True)
    return [
        trimmed(value, error, solved.digits) if math.isfinite(error) else _doubt(solved)
        for value, error in pairs
    ]


def others(solved: Solved, load: float) -> list[str]:
    return [_texts(solved, solved.curve(name, [load]))[0] for name in solved.model.default_measures()]


def others_grid(solved: Solved, progress: Progress, loads: Sequence[float] = ()) -> Data:
    columns = []
    for name in solved.model.default_measures():
        progress(0.0, "")
        columns.append(_texts(solved, solved.curve(name, loads or slider_loads(solved))))
    return {"texts": list(zip(*columns, strict=True))}


def about(solved: Solved, measure: str) -> Data:
    model = solved.model
    meaning, running = model.measure(measure).meaning, solved.stop == "running"
    return {
        "measure": measure,
        "meaning": capital(meaning),
        "facts": f"{solved.states:,} states · " * bool(solved.states)
        + (f"{solved.seconds:.2g} s so far" if running else f"solved in {solved.seconds:.2g} s"),
        "unfinished": running,
        "curve": _WITH_STAND_INS if solved.stand_ins else solved.series.curve_caption,
        "others": [(name, model.measure(name).meaning) for name in model.default_measures()],
    }


def curve_plot(solved: Solved, result: Curve) -> Plot:
    limit = solved.stability_limit if math.isfinite(solved.stability_limit) else None
    return plots.curve(
        result, limit, "estimated limit" if solved.limit_estimated else "stability limit", _doubt(solved)
    )


def curve(solved: Solved, measure: str, summation: Summation) -> Data:
    result = solved.curve(measure, curve_loads(solved, measure), summation)
    drawn, texts = packed(curve_plot(solved, result)), _texts(solved, result)
    # Unseen markers give the curve its tooltips, and a click chooses the nearest of them.
    notes = [f"load {load:.6g}: {text}" for load, text in zip(result.loads, texts, strict=True)]
    heights = np.where(np.isfinite(result.errors), result.values, np.nan)
    drawn["layers"] += packed_layers([Markers(result.loads, heights, "#00000000", notes=notes)])
    return {"measure": measure, **drawn}


def checks(overlays: Iterable[Overlay], measure: str) -> list[Data]:
    return packed_layers(plots.checks(overlays, measure))
