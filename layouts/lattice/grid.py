"""The lattice as coloured cells. Two queues span it; one queue leaves room for a row for each term."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from psa_explorer.layouts import theme
from psa_explorer.layouts.lattice.names import axis_title
from psa_explorer.layouts.plots import heat
from psa_explorer.layouts.plots.description import Plot
from psa_explorer.layouts.plots.heat import Cell
from psa_explorer.layouts.words import signed
from psa_explorer.solver.analysis.steps import Flow, Steps

_MOST_SIDE, _FEWEST_ORDERS = 14, 4
# From the smallest size to the largest. Blue and orange stay apart for colour-blind readers.
_POSITIVE = ("#d3e5f7", "#aacdf0", "#7db2e6", "#5197db", "#2b7bc9", "#175ea6")
_NEGATIVE = ("#fde7c4", "#fbd091", "#f6b65c", "#ec9a2c", "#d57e08", "#a85c00")
_ZERO, _WAITING, _NO_STATE = theme.GREY + "48", theme.GREY + "18", theme.GREY + "00"


def lattice_plot(steps: Steps, term: int, chosen: tuple[int, ...], flows: Iterable[Flow]) -> tuple[Plot, str]:
    """The plot, and the markup of its key. `flows` are those in the chosen state's balance equation."""
    flat, horizon = steps.model.queues == 1, max(term + 1, _FEWEST_ORDERS)
    here = (chosen[0], term) if flat else (chosen[0], chosen[1])
    cells = _cells(steps, term, horizon)
    near = [at for at, (order, _) in cells.items() if order <= horizon] + [here]
    xs, ys = (_nearest({at[k] for at in near}, here[k]) for k in (0, 1))
    places = {(x, y): (i, j) for i, x in enumerate(xs) for j, y in enumerate(ys)}
    shown = {place: cells[at][1] for at, place in places.items() if at in cells}
    sizes = [abs(value) for value in shown.values() if value] or [1.0]
    low, high = min(sizes), max(sizes)
    titles = axis_title(steps, 0), "term" if flat else axis_title(steps, 1)

    def colour(i: int, j: int) -> str:
        return _colour(shown[i, j], low, high) if (i, j) in shown else _NO_STATE

    def text(i: int, j: int, write: Callable[[float], str] = _brief) -> str:
        value = shown.get((i, j))
        return "" if value is None else write(value)

    def note(i: int, j: int) -> str:
        blank = "not reached yet" if (i, j) in shown else "no state in these terms"
        return f"{titles[0]} {xs[i]}, {titles[1]} {ys[j]}: {text(i, j, signed) or blank}"

    this_term: set[Cell] = set()
    earlier: set[Cell] = set()
    for flow in flows:
        x, *rest = steps.lengths[flow.state].tolist()
        # With G, a rate that has a power of x uses all the earlier terms.
        rows = range(0 if steps.G and flow.power else term - flow.power, term - flow.power + 1)
        for y in rows if flat else rest[:1]:
            if (x, y) in places and (x, y) != here:
                (earlier if flow.power else this_term).add(places[x, y])
    layers = [
        *heat.cells((len(xs), len(ys)), colour, note, text),
        *heat.outlines([places[here]]),
        *heat.outlines(this_term, theme.LIGHT["text"], 0.92),
        *heat.outlines(earlier, theme.LIGHT["text"], 0.84, dash="dashed"),
    ]
    axes = heat.categories(titles[0], xs), heat.categories(titles[1], ys)
    return Plot("Lattice", *axes, layers), _key(low, high)


def _cells(steps: Steps, term: int, horizon: int) -> dict[Cell, tuple[int, float | None]]:
    """Each cell's order, and its coefficient once a term has reached it."""
    if steps.model.queues > 1:
        return {
            (x, y): (order, u if order <= term else None) for (x, y), (order, u) in steps.cells(term).items()
        }
    return {
        (x, row): (order, u if order <= row <= term else None)
        for row in range(min(horizon, steps.terms) + 1)
        for (x,), (order, u) in steps.cells(row).items()
    }


def _brief(value: float) -> str:
    """In six characters or so, to fit a cell."""
    if not value or 0.01 <= abs(value) < 9999:
        return signed(value, 2)
    digit, power = f"{value:.0e}".split("e")
    return f"{digit}e{int(power)}".replace("-", "−")


def _nearest(values: set[int], centre: int) -> list[int]:
    return sorted(sorted(values, key=lambda value: (abs(value - centre), value))[:_MOST_SIDE])


def _colour(value: float | None, low: float, high: float) -> str:
    if not value:
        return _WAITING if value is None else _ZERO
    share = math.log(abs(value) / low) / math.log(high / low) if high > 1.001 * low else 0.6
    return (_POSITIVE if value > 0 else _NEGATIVE)[round(share * (len(_POSITIVE) - 1))]


def _key(low: float, high: float) -> str:
    def swatches(colours: Iterable[str]) -> str:
        return "".join(f'<i style="background: {colour}"></i>' for colour in colours)

    def scale(sign: int, colours: tuple[str, ...]) -> str:
        if high <= 1.001 * low:
            return f"{swatches([_colour(sign * high, low, high)])} {signed(sign * high, 2)}"
        return f"{signed(sign * low, 2)} {swatches(colours)} {signed(sign * high, 2)}"

    entries = (
        scale(1, _POSITIVE),
        scale(-1, _NEGATIVE),
        f"{swatches([_WAITING])} not reached",
        '<i class="own"></i> chosen',
        '<i class="same"></i> drawn on, in this term',
        '<i class="earlier"></i> in an earlier term',
    )
    return f'<div class="key">{"".join(f"<span>{entry}</span>" for entry in entries)}</div>'
