"""Undo and redo for a page's model."""

from __future__ import annotations

from collections import deque
from typing import Any, Literal, NamedTuple

Direction = Literal["undo", "redo"]
_MOST_STEPS = 100


class Step(NamedTuple):
    """What a page held before its model changed."""

    draft: dict[str, Any]
    yours: dict[str, Any] | None
    # The settings that come back with the model: the load after an edit, and all of them after another model.
    view: dict[str, Any]


class History:
    def __init__(self) -> None:
        self._steps: dict[Direction, deque[Step]] = {"undo": deque(maxlen=_MOST_STEPS), "redo": deque()}

    def offers(self, direction: Direction) -> bool:
        return bool(self._steps[direction])

    def record(self, before: Step) -> None:
        self._steps["undo"].append(before)
        self._steps["redo"].clear()

    def move(self, direction: Direction, now: Step) -> Step:
        """The step to go to. `now` is kept for the way back, with the same settings as that step has."""
        step = self._steps[direction].pop()
        back = now._replace(view={name: now.view[name] for name in step.view})
        self._steps["redo" if direction == "undo" else "undo"].append(back)
        return step
