"""The base of every view. Its parameters are its controls, and a controller gives it results to show."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from panel.viewable import Viewer

from psa_explorer.layouts.widgets import literal


class View(Viewer):
    """A subclass declares a parameter for each control, and sets `layout`."""

    layout: Any
    _quiet = False

    def __panel__(self) -> Any:
        return self.layout

    def on(self, name: str, call: Callable[[], Any]) -> None:
        """Call whenever the user changes this parameter, or presses its button."""
        self.param.watch(lambda event: None if self._quiet else call(), name)

    def put(self, **values: Any) -> None:
        """Set parameters, without it counting as the user's doing."""
        if changes := {name: value for name, value in values.items() if getattr(self, name) != value}:
            self._quietly(lambda: self.param.update(**changes))

    def offer(self, name: str, options: Mapping[Any, str]) -> None:
        """Set a selector's values, each with its label."""
        objects: dict[str, Any] = {}
        for value, label in options.items():
            label = literal(label)
            while label in objects:  # a menu knows its entries by their labels
                label += "\u200b"
            objects[label] = value
        if list(objects.items()) != list(self.param[name].names.items()):
            self._quietly(lambda: setattr(self.param[name], "objects", objects))

    def _quietly(self, change: Callable[[], Any]) -> None:
        before, self._quiet = self._quiet, True
        try:
            change()
        finally:
            self._quiet = before
