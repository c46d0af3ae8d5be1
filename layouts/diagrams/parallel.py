"""Diagrams of queues side by side."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from psa_explorer.layouts.diagrams.sketch import WIDTH, Sketch, drawn_queues, figure, sub

Table = dict[str, Any]
_PITCH = 25
_LEFT, _RIGHT = 92, 148  # of the waiting rooms


def _rooms(
    table: Table, count: int, caption: str, arrival: Callable[[int], str] | None
) -> tuple[Sketch, list[tuple[int, float]], float]:
    """A sketch with the waiting rooms drawn, each drawn queue with its height, and the middle height."""
    shown = drawn_queues(count)
    body = max(len(shown) * _PITCH, 56)
    sketch = Sketch(body + 20, caption)
    sketch.text(WIDTH / 2, body + 11, caption, size=11.5, faint=True)
    middle, rows = body / 2 + 2, []
    for place, j in enumerate(shown):
        y = middle + (place - (len(shown) - 1) / 2) * _PITCH
        if j is None:
            sketch.gap((_LEFT + _RIGHT) / 2, y)
            continue
        room = table["capacities"][j]
        sketch.queue(_LEFT, y, j, capacity=int(room) if math.isfinite(room) else None)
        if arrival:
            sketch.text(_LEFT - 24, y, arrival(j), "end")
            sketch.arrow((_LEFT - 20, y), (_LEFT - 2, y))
        rows.append((j, y))
    return sketch, rows, middle


def _poisson(table: Table) -> Callable[[int], str]:
    return lambda j: f"{sub('λ', j)} = {figure(table['arrival_rates'][j])}"


def _one_server(
    sketch: Sketch, rows: list[tuple[int, float]], middle: float, start: float, together: bool
) -> None:
    for place, (_, y) in enumerate(rows):
        active = together or place == 0
        tip = (243 if len(rows) < 3 else 244, middle + (y - middle) * 0.22)
        sketch.arrow((start, y), (max(start + 4, 206), y), tip, accent=active, dashed=not active)
    sketch.server(260, middle, radius=15)
    sketch.arrow((276, middle), (304, middle))


def _rule(rule: Any) -> str:
    if isinstance(rule, str):
        return rule
    if "limit" in rule:
        return f"{rule['limit']}-limited"
    return {0: "1-limited", 1: "exhaustive"}.get(rule["bernoulli"], f"q = {figure(rule['bernoulli'])}")


def polling(table: Table, count: int) -> Sketch:
    order = "at random" if table.get("order") == "random" else "in turn"
    moves = ", and takes time to move" if table.get("switchover") else ""
    sketch, rows, middle = _rooms(table, count, f"One server visits {order}{moves}", _poisson(table))
    rules = table.get("discipline") or [{"bernoulli": q} for q in table.get("bernoulli", [0] * count)]
    for j, y in rows:
        sketch.text(_RIGHT + 5, y, _rule(rules[j]), "start", size=11, faint=True)
    _one_server(sketch, rows, middle, 210, together=False)
    if table.get("order") == "random":
        sketch.text(260, middle, "?", size=15)
    else:
        sketch.path(f"M266.5 {middle + 2:.1f}a7 7 0 1 1 -3 -8", accent=True)
        sketch.head(268.5, middle - 2, 0.75, accent=True)
    return sketch


def longest_queue(table: Table, count: int) -> Sketch:
    when = "at every moment" if table.get("preemptive", True) else "after each service"
    sketch, rows, middle = _rooms(table, count, f"The server picks the longest queue {when}", _poisson(table))
    _service_rates(sketch, table, rows, _RIGHT + 5)
    _one_server(sketch, rows, middle, 206, together=False)
    sketch.text(260, middle, "max", size=11)
    return sketch


def coupled_processors(table: Table, count: int) -> Sketch:
    sketch, rows, middle = _rooms(table, count, "The busy queues share one capacity", _poisson(table))
    _service_rates(sketch, table, rows, _RIGHT + 5)
    _one_server(sketch, rows, middle, 206, together=True)
    sketch.text(260, middle, "÷", size=16)
    return sketch


def service_coupled(table: Table, count: int) -> Sketch:
    sketch, rows, middle = _rooms(table, count, "Each service takes one from every queue", _poisson(table))
    for _, y in rows:
        sketch.arrow((_RIGHT + 2, y), (186, y), accent=True)
    sketch.path(f"M187 {rows[0][1] - 8:.1f}V{rows[-1][1] + 8:.1f}h3V{rows[0][1] - 8:.1f}z", accent=True)
    sketch.arrow((190, middle), (220, middle), accent=True)
    sketch.server(236, middle, "μ", radius=15)
    sketch.arrow((252, middle), (290, middle))
    return sketch


def _service_rates(sketch: Sketch, table: Table, rows: list[tuple[int, float]], x: float) -> None:
    for j, y in rows:
        sketch.text(x, y, f"{sub('μ', j)} = {figure(table['service_rates'][j])}", "start")


def _own_servers(sketch: Sketch, rows: list[tuple[int, float]]) -> None:
    for _, y in rows:
        sketch.server(_RIGHT + 12, y, radius=10)
        sketch.arrow((_RIGHT + 23, y), (_RIGHT + 48, y))


def shortest_queue(table: Table, count: int) -> Sketch:
    sketch, rows, middle = _rooms(table, count, f"Each arrival joins the shortest of {count} queues", None)
    sketch.text(2, middle - 11, f"λ = {figure(table['arrival_rate'])}", "start")
    sketch.path(f"M4 {middle:.1f}H50", accent=True)
    for place, (_, y) in enumerate(rows):
        sketch.arrow((50, middle), (72, y), (_LEFT - 2, y), accent=place == 0, dashed=place > 0)
    _own_servers(sketch, rows)
    _service_rates(sketch, table, rows, _RIGHT + 54)
    return sketch


def birth_death(table: Table, count: int) -> Sketch:
    caption = "Every rate may depend on " + ("all the queue lengths n" if count > 1 else "the length n")
    sketch, rows, _ = _rooms(table, count, caption, lambda j: f"load × {sub('a', j)}(n)")
    _own_servers(sketch, rows)
    for j, y in rows:
        sketch.text(_RIGHT + 54, y, f"{sub('d', j)}(n)", "start")
    return sketch


def generic(table: Table, count: int, title: str) -> Sketch:
    """The queues alone, since only the family knows how they are tied together."""
    rates = table.get("arrival_rates")
    known = isinstance(rates, list) and len(rates) == count
    sketch, rows, _ = _rooms(table, count, title, _poisson(table) if known else lambda j: "")
    for j, y in rows:
        sketch.arrow((_RIGHT + 2, y), (_RIGHT + 30, y))
        sketch.text(_RIGHT + 36, y, f"queue {j + 1}", "start")
    return sketch
