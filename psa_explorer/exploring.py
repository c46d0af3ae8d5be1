"""The app, from Python."""

from __future__ import annotations

from typing import TYPE_CHECKING

from psa_explorer.solver.models import Model

if TYPE_CHECKING:
    from psa_explorer.app.notebook import Explorer


def explore(
    model: Model, *, measure: str | None = None, load: float | None = None, height: int = 720, port: int = 0
) -> Explorer:
    """The live explorer on this model, as the last line of a notebook's cell.

    It is served to this machine only, on `port` or on any that is free. `height` is in pixels.
    """
    from psa_explorer.app.notebook import explorer  # Panel is slow to import

    view = {"measure": measure and model.measure(measure).name, "load": load}
    return explorer(model, view, height, port)
