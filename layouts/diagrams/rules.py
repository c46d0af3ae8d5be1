"""The diagram of typed rules: each variable, between the moves that raise it and those that lower it."""

from __future__ import annotations

from psa_explorer.layouts.diagrams.sketch import WIDTH, Sketch, clipped, drawn_queues
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.expressions.machine import Expressions
from psa_explorer.solver.expressions.translation import match_name, translate
from psa_explorer.solver.models.rules import Rules

_STATES, _PITCH, _HALF = 2000, 27, 32
_CAPTION = "The moves that raise and lower each variable"


def _effects(model: Rules) -> dict[tuple[str | None, bool], list[str]]:
    """By variable and direction, the moves seen to change it in the states nearest the start."""
    search = Search(model.rule(1.0))
    search.extend(10**6, lambda: None, _STATES)
    states = search.states(0, search.expanded)
    found: dict[tuple[str | None, bool], list[str]] = {}
    for number, (move, given) in enumerate(zip(model.moves, model.to_dict()["move"], strict=True), 1):
        sets = given.get("set", {})
        texts = [given.get("when", 1), given["rate"], *sets.values()]
        codes = [translate(move.place, text, model.variables, model.parameters) for text in texts]
        allowed, rate, *values = Expressions(codes).all_at(states)
        for word, new in zip(sets, values, strict=True):
            name = str(match_name(word, model.variables))
            steps = (new - states[:, model.variables.index(name)])[(allowed != 0) & (rate > 0)]
            for up in {bool(step > 0) for step in steps[steps != 0]}:
                found.setdefault((name, up), []).append(move.name or f"move {number}")
    return found


def rules(model: Rules) -> Sketch:
    effects, shown, centre = _effects(model), drawn_queues(model.queues, 5), WIDTH / 2
    sketch = Sketch(len(shown) * _PITCH + 22, _CAPTION)
    sketch.text(centre, sketch.height - 9, _CAPTION, size=11.5, faint=True)
    for place, j in enumerate(shown):
        y = 15 + place * _PITCH
        if j is None:
            sketch.gap(centre, y)
            continue
        name = model.variables[j]
        sketch.path(f"M{centre - _HALF} {y - 10}h{2 * _HALF}v20h{-2 * _HALF}z", accent=True)
        sketch.text(centre, y, clipped(name, 9))
        for up, start, x, anchor in (
            (True, centre - _HALF - 22, centre - _HALF - 26, "end"),
            (False, centre + _HALF + 2, centre + _HALF + 26, "start"),
        ):
            if moves := effects.get((name, up)):
                sketch.arrow((start, y), (start + 20, y))
                sketch.text(x, y, clipped(", ".join(dict.fromkeys(moves)), 18), anchor, size=11)
    return sketch
