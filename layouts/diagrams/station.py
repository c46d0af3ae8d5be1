"""The diagram of one station: a line for each class, the servers, and the ways out."""

from __future__ import annotations

import math
from typing import Any

from psa_explorer.layouts.diagrams.network import kendall
from psa_explorer.layouts.diagrams.sketch import WIDTH, Sketch, drawn_queues, figure, sub

_LEFT, _RIGHT, _SERVERS, _PITCH = 96, 152, 208, 24
_WAY_OUT = 38  # from the middle of a waiting room to the foot of the word under it


def _each(table: dict[str, Any], count: int, *keys: str) -> list[Any]:
    value: Any = next((table[key] for key in keys if key in table), [])
    return value if isinstance(value, list) else [value] * count


def _caption(table: dict[str, Any], count: int, servers: float, room: float) -> str:
    letters = {kendall(law) for law in _each(table, count, "service")} or {"M"}
    sizes = [servers, room, sum(_each(table, count, "population")) or math.inf]
    while len(sizes) > 1 and sizes[-1] == math.inf:
        sizes.pop()
    parts = ["M", letters.pop() if len(letters) == 1 else "G", *(f"{n:g}".replace("inf", "∞") for n in sizes)]
    priority = ", pre-emptive priority" if table.get("preemptive") else ", priority without pre-emption"
    return "/".join(parts) + "+M" * ("patience" in table) + priority * (count > 1)


def station(table: dict[str, Any], count: int) -> Sketch:
    servers, room = (
        float(str(table.get(key, usual)).replace("∞", "inf"))
        for key, usual in (("servers", 1), ("capacity", "inf"))
    )
    classes, pool = drawn_queues(count), drawn_queues(int(min(servers, 4)), 3)
    body = max(len(classes), len(pool), 2) * _PITCH
    # The ways out, with their words, hang under the last class. Several servers may leave room for them.
    ways_out = "patience" in table or room < math.inf
    below = max((len(classes) - 1) * _PITCH / 2 + _WAY_OUT - body / 2, 0) if ways_out else 0
    top = 18 * ("population" in table)
    caption, middle = _caption(table, count, servers, room), top + body / 2 + 2
    sketch = Sketch(top + body + below + 22, caption)
    sketch.text(WIDTH / 2, sketch.height - 9, caption, size=11.5, faint=True)

    def heights(places: list[int | None]) -> list[float]:
        return [middle + (i - (len(places) - 1) / 2) * _PITCH for i in range(len(places))]

    rates = _each(table, count, "arrival_rate", "arrival_rates")
    for j, y in zip(classes, heights(classes), strict=True):
        if j is None:
            sketch.gap((_LEFT + _RIGHT) / 2, y)
            continue
        sketch.text(_LEFT - 28, y, f"{sub('λ', j) if count > 1 else 'λ'} = {figure(rates[j])}", "end")
        sketch.arrow((_LEFT - 24, y), (_LEFT - 2, y))
        sketch.queue(_LEFT, y, j, capacity=int(room) if room < math.inf else None)
        sketch.path(f"M{_RIGHT} {y:.1f}L174 {middle:.1f}", accent=j == 0, dashed=j > 0)
    for k, y in zip(pool, heights(pool), strict=True):
        if k is None:
            sketch.gap(_SERVERS, y)
            continue
        sketch.arrow((174, middle), (182, y), (_SERVERS - 11, y), accent=True)
        sketch.server(_SERVERS, y, f"{servers:g}".replace("inf", "∞") if k == 3 else str(k + 1), radius=10)
        sketch.path(f"M{_SERVERS + 11} {y:.1f}h12L242 {middle:.1f}")
    if top:
        sketch.arrow(
            (242, middle), (270, middle), (270, 14), (_LEFT - 18, 14), (_LEFT - 18, heights(classes)[0] - 3)
        )
        sketch.text(_LEFT - 24, 12, f"{sum(_each(table, count, 'population'))} in all", "end", size=11)
    else:
        sketch.arrow((242, middle), (280, middle))
    last = heights(classes)[-1]
    for x, start, word, drawn in (
        (_LEFT - 16, 0, "lost", room < math.inf),
        (_LEFT + 28, 9, "gives up", "patience" in table),
    ):
        if drawn:
            sketch.arrow((x, last + start), (x, last + 24), dashed=True)
            sketch.text(x, last + 31, word, size=10.5)
    return sketch
