"""The diagram of a network: stations in a row, arrivals from above, routing below."""

from __future__ import annotations

import math
from typing import Any

from psa_explorer.layouts.diagrams.sketch import WIDTH, Sketch, figure

_MOST = 6
_Y = 46


def kendall(law: dict[str, Any]) -> str:
    """The service's letter in Kendall's notation."""
    if "initial" in law:
        return "MSP"
    scv = law.get("scv", 1)
    if "alpha" in law or scv < 1:
        return "PH"
    return f"E{law['erlang']}" if law.get("erlang", 1) > 1 else "H2" if scv > 1 else "M"


def _source(table: dict[str, Any]) -> tuple[str, list[list[int]]]:
    if "population" in table:
        return f"Closed, with {table['population']} customers", []
    process = table.get("arrival_process")
    batches = [stream.get("batch", [1]) for stream in (process["marks"] if process else table["arrivals"])]
    name = f"Markovian arrivals, {len(process['D0'])} phases" if process else "Poisson arrivals"
    if any(sum(size > 0 for size in batch) > 1 for batch in batches):
        name += ", with forks"
    elif any(sum(batch) > 1 for batch in batches):
        name += ", in batches"
    return name, batches


def network(table: dict[str, Any], count: int) -> Sketch:
    laws = table.get("service") or [{} for _ in range(count)]
    routing = table.get("routing") or [[0] * count] * count
    rooms = table.get("capacities") or [math.inf] * count
    shown = min(count, _MOST)
    pitch = min(WIDTH / shown, 130)
    width = min(pitch * 0.3, 44)
    radius = 12 if shown <= 4 else 9
    doors = [(WIDTH - pitch * shown) / 2 + pitch * (j + (0.22 if shown > 2 else 0.26)) for j in range(shown)]
    centres = [x + width + radius + 1 for x in doors]
    loops = [(j, k) for j in range(shown) for k in range(shown) if routing[j][k] > 0 and k != j + 1]
    step = 13 if len(loops) <= 4 else 52 / len(loops)
    source, batches = _source(table)
    sketch = Sketch(_Y + 30 + step * len(loops), f"A network of {count} stations. {source}.")

    entries = [j for j in range(shown) if any(any(batch[j : j + 1]) for batch in batches)]
    left = max(doors[0] - 26, 2)
    more = f"; {shown} of {count} stations" if shown < count else ""
    sketch.text(left, 7, source + more, "start", size=11.5, faint=True)
    for j in entries:
        x = doors[j] + 5
        sketch.arrow((left, 18), (x, 18), (x, _Y - 10), accent=True)
        if (size := max(sum(batch[j : j + 1]) for batch in batches)) > 1:
            sketch.text(x + 5, 27, f"×{size}", "start", size=10.5)

    for j, (door, x) in enumerate(zip(doors, centres, strict=True)):
        sketch.queue(door, _Y, j, width, closed=rooms[j] < math.inf)
        if rooms[j] < math.inf:
            sketch.text(door + width / 2 + 4, _Y - 16, f"≤{rooms[j]:g}", size=10.5)
        sketch.server(x, _Y, kendall(laws[j]) if radius > 9 else "", radius)
        notes = [f"{laws[j]['servers']}×".replace("inf", "∞")] if laws[j].get("servers", 1) != 1 else []
        if notes := notes + (["set-up"] if "first" in laws[j] else []):
            sketch.text(x, _Y - radius - 7, " ".join(notes), size=10.5)
        onward = routing[j][j + 1] if j + 1 < shown else 0
        if onward:
            sketch.arrow((x + radius + 1, _Y), (doors[j + 1] - 1, _Y))
            if onward < 1 and shown <= 4:
                sketch.text((x + radius + doors[j + 1]) / 2 - 1, _Y - 9, figure(onward), size=10.5)
        if sum(routing[j]) < 1 - 1e-9:
            if j == shown - 1:
                sketch.arrow((x + radius + 1, _Y), (min(x + radius + 26, WIDTH - 1), _Y))
            else:
                sketch.arrow((x + 0.75 * radius, _Y + 0.75 * radius), (x + radius + 11, _Y + radius + 10))

    for level, (j, k) in enumerate(sorted(loops, key=lambda loop: abs(loop[0] - loop[1]))):
        y, end = _Y + 27 + step * level, doors[k] + 5
        sketch.arrow((centres[j], _Y + radius + 1), (centres[j], y), (end, y), (end, _Y + 10))
        if step == 13:
            sketch.text((centres[j] + end) / 2, y - 6, figure(routing[j][k]), size=10.5)
    return sketch
