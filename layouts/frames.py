"""The numbers and words behind Explore, as plain data. A frame is all that depends on one load."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from psa_explorer.layouts import theme
from psa_explorer.layouts.overlay import Overlay
from psa_explorer.layouts.words import counted, error_text, status_sentence
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.results.digits import believed
from psa_explorer.solver.results.estimate import METHODS, Curve, Estimate
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.solved import Solved

Data = dict[str, Any]

_MOST_LOADS = 120
_WITH_STAND_INS = "Each load shows the method that holds there. Click to choose a load."


def slider_loads(solved: Solved) -> list[float]:
    """Round loads over the whole range, closer together near a stability limit."""
    low, high = solved.load_range
    if solved.model.finite:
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
    if getattr(found.percentile, "whole", True) and not found.followed:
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


def sequences(solved: Solved, measure: str, load: float, lens: Lens) -> tuple[Table, Floats, Floats]:
    """The partial sums, and beside each the entry of the epsilon table that ends at the same term.

    Column 2k needs 2k + 1 terms, so the first entries come from the lower columns.
    """
    table = solved.table(measure, load, lens)
    partial = np.asarray(table.partial_sums, float)
    accelerated = partial.copy()
    order = table.chosen if lens.order is None else lens.order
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


def _packed(distances: Floats) -> str:
    return base64.b64encode(np.clip(distances, -1e38, 1e38).astype("<f4").tobytes()).decode()


def _answer(estimate: Estimate, digits: int) -> Data:
    known = estimate.error is not None
    return {
        "value": estimate.value if known else None,
        "error": estimate.error,
        "status": estimate.status,
        "text": "has no reliable value"
        if estimate.error is None
        else believed(estimate.value, estimate.error),
        "error_text": error_text(estimate.value, estimate.error),
        "words": status_sentence(estimate, digits),
        "method": f"by {METHODS[estimate.method]}" if known else "",
    }


def frame(solved: Solved, measure: str, load: float, lens: Lens) -> Data:
    if shown_as := solved.model.measure(measure).shown_as:
        other = frame(solved, shown_as, load, lens)
        caption = stand_in_sentence(solved, measure) if solved.terms else other["series"]
        return other | _answer(solved.estimate(measure, load), solved.digits) | {"series": caption}
    estimate = solved.estimate(measure, load, lens)
    table, partial, accelerated = sequences(solved, measure, load, lens)
    best = estimate if lens == Lens() and table.load == load else solved.estimate(measure, table.load)
    candidates = (best.value, *accelerated[::-1])
    centre = float(next((value for value in candidates if abs(value) < 1e300), 0.0))
    with np.errstate(all="ignore"):
        partial, accelerated = partial - centre, accelerated - centre
    used = {"G": float(table.G), "order": int(table.chosen if lens.order is None else lens.order)}
    series = solved.series_at(measure, load)
    stored = series.expansions[0].terms if series.one_expansion else len(partial) - 1
    used["terms"] = min(lens.terms or stored, stored) or lens.terms or solved.terms
    plain = np.array_equal(partial, accelerated, equal_nan=True) and lens.order == 0
    window = _window(centre, np.concatenate([partial, accelerated]))
    return {
        "load": load,
        "shown": len(partial) - 1 if lens.terms else _worth_showing(accelerated, window[1] - window[0]),
        **_answer(estimate, solved.digits),
        "used": used,
        "facts": counted(int(used["terms"]), "term")
        if stored
        else "solved at this load"
        if solved.terms
        else "no series",
        "series": series.caption(table),
        "best": centre,
        "floor": best.error,
        "window": window,
        "decades": _decades(centre, best.error),
        "partial": _packed(partial),
        "accelerated": "" if plain else _packed(accelerated),
    }


def grid(solved: Solved, measure: str, lens: Lens, progress: Progress, loads: Sequence[float] = ()) -> Data:
    loads, frames = loads or slider_loads(solved), []
    for load in loads:
        progress(0.0, "")
        frames.append(frame(solved, measure, load, lens))
    return {"loads": loads, "frames": frames}


def _texts(result: Curve) -> list[str]:
    pairs = zip(result.values.tolist(), result.errors.tolist(), strict=True)
    return [believed(value, error) if math.isfinite(error) else "unreliable" for value, error in pairs]


def others(solved: Solved, load: float) -> list[str]:
    return [_texts(solved.curve(name, [load]))[0] for name in solved.model.default_measures()]


def others_grid(solved: Solved, progress: Progress, loads: Sequence[float] = ()) -> Data:
    columns = []
    for name in solved.model.default_measures():
        progress(0.0, "")
        columns.append(_texts(solved.curve(name, loads or slider_loads(solved))))
    return {"texts": list(zip(*columns, strict=True))}


def about(solved: Solved, measure: str) -> Data:
    model = solved.model
    meaning = model.measure(measure).meaning
    return {
        "measure": measure,
        "meaning": meaning[:1].upper() + meaning[1:],
        "facts": f"{solved.states:,} states · " * bool(solved.states) + f"solved in {solved.seconds:.2g} s",
        "curve": _WITH_STAND_INS if solved.stand_ins else solved.series.curve_caption,
        "others": [(name, model.measure(name).meaning) for name in model.default_measures()],
    }


def curve(solved: Solved, measure: str, lens: Lens) -> Data:
    loads = curve_loads(solved, measure)
    result = solved.curve(measure, loads, lens)
    good = np.isfinite(result.errors) & np.isfinite(result.values)
    pairs = [
        (float(v), float(e)) if ok else None
        for v, e, ok in zip(result.values, result.errors, good, strict=True)
    ]
    limit = solved.stability_limit if math.isfinite(solved.stability_limit) else None
    return {
        "measure": measure,
        "loads": loads,
        "values": [pair and pair[0] for pair in pairs],
        "errors": [pair and pair[1] for pair in pairs],
        "texts": _texts(result),
        "methods": _stand_ins(result),
        "limit": limit,
        "estimated": solved.limit_estimated,
        "range": (0, 1.02 * (limit or loads[-1])),
        "window": curve_window(np.array(loads)[good], result.values[good], limit),
    }


def _stand_ins(result: Curve) -> list[Data]:
    """For each method that stands in for the series somewhere: the indices of the loads at which it does."""
    found: dict[str, list[int]] = {}
    for i, (method, status) in enumerate(zip(result.methods, result.statuses, strict=True)):
        if method != "series" and status != "unreliable":
            found.setdefault(method, []).append(i)
    return [{"label": method, "colour": theme.METHOD[method], "at": at} for method, at in found.items()]


def curve_window(loads: Floats, values: Floats, limit: float | None) -> tuple[float, float]:
    """The range of the values, without the last stretch before a pole, which would flatten the rest."""
    if len(values) == 0:
        return 0.0, 1.0
    if limit and len(calm := values[loads <= 0.92 * limit]) and np.abs(values).max() > 2 * np.abs(calm).max():
        values = calm
    low, high = min(float(values.min()), 0.0), max(float(values.max()), 0.0)
    margin = (high - low) or 1.0
    return low - 0.03 * margin, high + 0.08 * margin


def overlays(laid: Iterable[Overlay], measure: str) -> list[Data]:
    looks = [(theme.GREEN, "circle"), (theme.PINK, "diamond"), (theme.OLIVE, "square")]
    shown, laid = [], list(laid)
    labels = list(dict.fromkeys(["simulation", "direct solution", *(overlay.label for overlay in laid)]))
    for overlay in laid:
        points = [
            p
            for p in zip(overlay.loads, overlay.values, overlay.errors, strict=True)
            if math.isfinite(sum(p))
        ]
        if overlay.measure == measure and points:
            loads, values, errors = ([float(x) for x in column] for column in zip(*points, strict=True))
            colour, marker = looks[labels.index(overlay.label) % len(looks)]
            look = {"label": overlay.label, "colour": colour, "marker": marker}
            shown.append({**look, "loads": loads, "values": values, "errors": errors})
    return shown
