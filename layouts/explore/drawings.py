"""What each of Explore's plots shows, as plain data. The browser and the export both draw from it.

A drawing has `data`, the columns of the figure's renderers by name; the ranges `x` and `y`; the renderers that
are `hidden`; and the `keys` of its legend. To keep a grid of them small, a column may be packed: see `column`.
"""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from psa_explorer.layouts import theme
from psa_explorer.layouts.plots.chart import Limits
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.results.estimate import Curve

Drawing = dict[str, Any]

_LABELS = {"partial": "partial sums", "accelerated": "accelerated"}
_MOST_DOTS = 100  # more would merge into a thick line


def _packed(values: Any, size: int = 4) -> str:
    return f"{size}{base64.b64encode(np.asarray(values, f'<f{size}').tobytes()).decode()}"


def column(packed: Any) -> Any:
    """A number n stands for 0 to n − 1. A text is the bytes in a float, and then the floats in base64."""
    if isinstance(packed, str):
        return np.frombuffer(base64.b64decode(packed[1:]), f"<f{packed[0]}").astype(float)
    return np.arange(packed) if isinstance(packed, int) else [np.nan if v is None else v for v in packed]


def _key(label: str, renderer: str, look: str = "", **more: Any) -> dict[str, Any]:
    """`look` is its class in explore.css. It may have a `colour`, and the `row` of the renderer that it stands for."""
    return {"label": label, "of": renderer, "look": look or renderer, **more}


def _terms(series: Mapping[str, Floats], window: Limits, edges: Mapping[str, float], size: int) -> Drawing:
    """The points inside the window, and an arrow at the edge for each one beyond it."""
    data: dict[str, Any] = {}
    for name in _LABELS:
        y = series.get(name, np.empty(0))
        beyond = {"above": y > window[1], "below": y < window[0]}
        data[name] = {"x": len(y), "y": _packed(np.where(beyond["above"] | beyond["below"], np.nan, y), size)}
        for edge, height in edges.items():
            at = beyond[edge].nonzero()[0].tolist()
            data[f"{name} {edge}"] = {"x": at, "y": at and _packed([height] * len(at), size)}
    last = max(len(series["partial"]) - 1, 1)
    return {
        "data": data,
        "x": (-0.02 * last, 1.02 * last),
        "y": window,
        "hidden": [f"{name} dots" for name in _LABELS if last >= _MOST_DOTS],
        "keys": [_key(_LABELS[name], name) for name in series],
    }


def sums(series: Mapping[str, Floats], window: Limits, best: float | None) -> Drawing:
    inset = 0.03 * (window[1] - window[0])
    drawing = _terms(series, window, {"above": window[1] - inset, "below": window[0] + inset}, 8)
    drawing["data"]["best"] = {"x": drawing["x"], "y": [best, best]}
    drawing["keys"] += [_key("best estimate", "best")] * (best is not None)
    edges = [f"{name} {edge}" for name in series for edge in ("above", "below")]
    arrows = [name for name in edges if drawing["data"][name]["x"]]
    drawing["keys"] += [_key("off the scale", name, "off") for name in arrows[:1]]
    return drawing


def convergence(distances: Mapping[str, Floats], decades: Limits, floor: float | None) -> Drawing:
    low, high = decades
    sizes = {name: np.maximum(np.abs(each), 1.5 * low) for name, each in distances.items()}
    drawing = _terms(sizes, decades, {"above": high * (low / high) ** 0.03}, 4)
    drawing["data"]["floor"] = {"x": drawing["x"], "low": [low] * 2, "high": [max(floor or low, low)] * 2}
    drawing["keys"] += [_key("too close to tell", "floor")] * (floor is not None)
    return drawing


def _runs(chosen: np.ndarray) -> list[np.ndarray]:
    at = chosen.nonzero()[0]
    if not len(at):
        return []
    return [at] if at[-1] - at[0] < len(at) else np.split(at, np.flatnonzero(np.diff(at) > 1) + 1)


def curve(
    result: Curve, texts: list[str], window: Limits, limit: float | None, words: Mapping[str, str]
) -> Drawing:
    """`words` are the labels of the "limit", and of the loads in "doubt"."""
    x, errors = result.loads, result.errors
    good = np.isfinite(errors) & np.isfinite(result.values)
    y, end = np.where(good, result.values, np.nan), 1.02 * (limit or float(x[-1]))
    bands, gaps, padded = _runs(good), _runs(~good), [float(x[0]), *x.tolist(), end]
    keys = [_key("series", "curve", "line")] * ("series" in result.methods)
    others: dict[str, list[Any]] = {"xs": [], "ys": [], "colour": []}
    methods = np.array(result.methods)
    for method, colour in theme.METHOD.items():
        runs = _runs(good & (methods == method))
        keys += [_key(method, "stand-ins", "line", colour=colour, row=len(others["xs"]))] * bool(runs)
        for run in runs:  # each is drawn over the series, half way to its neighbours
            before, after = (
                i if 0 <= i < len(x) and good[i] else own
                for i, own in ((run[0] - 1, run[0]), (run[-1] + 1, run[-1]))
            )
            for name, v in (("xs", x), ("ys", y)):
                others[name].append(
                    np.r_[(v[before] + v[run[0]]) / 2, v[run], (v[after] + v[run[-1]]) / 2].tolist()
                )
            others["colour"].append(colour)
    keys += [_key("error band", "band"), _key("this load", "mark")]
    keys += [_key(words[name], name) for name, there in (("limit", limit), ("doubt", gaps)) if there]
    data = {
        "curve": {"x": _packed(x, 8), "y": _packed(y, 8), "text": texts},
        "stand-ins": others,
        "band": {
            "xs": [np.append(x[run], x[run][::-1]).tolist() for run in bands],
            "ys": [np.append((y + errors)[run], (y - errors)[run][::-1]).tolist() for run in bands],
        },
        "doubt": {"left": [padded[run[0]] for run in gaps], "right": [padded[run[-1] + 2] for run in gaps]},
        "limit": {"x": [limit] if limit else []},
    }
    return {"data": data, "x": (0, end), "y": window, "keys": keys}


def mark(load: float, value: float | None) -> Drawing:
    """Laid over the curve, whose axis must `reach` it."""
    y = [] if value is None else [value]
    return {"data": {"mark": {"x": [load] * len(y), "y": y}, "rule": {"x": [load]}}, "reach": y}


def overlays(laid: Iterable[Overlay], measure: str) -> Drawing:
    """Also laid over the curve."""
    looks = [(theme.GREEN, "circle"), (theme.PINK, "diamond"), (theme.OLIVE, "square")]
    laid, keys = list(laid), []
    rows: list[tuple[Any, ...]] = []
    labels = list(dict.fromkeys(["simulation", "direct solution", *(overlay.label for overlay in laid)]))
    for overlay in laid:
        points = np.column_stack([overlay.loads, overlay.values, overlay.errors]).astype(float)
        points = points[np.isfinite(points).all(axis=1)]
        if overlay.measure == measure and len(points):
            colour, marker = looks[labels.index(overlay.label) % len(looks)]
            keys.append(_key(overlay.label, "points", f"point.{marker}", colour=colour, row=len(rows)))
            rows += [(x, y, y - error, y + error, colour, marker) for x, y, error in points.tolist()]
    names = ("x", "y", "low", "high", "colour", "marker")
    data = {name: [row[i] for row in rows] for i, name in enumerate(names)}
    return {"data": {"points": data}, "keys": keys, "reach": data["y"]}
