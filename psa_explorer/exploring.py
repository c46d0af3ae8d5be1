"""The app, from Python."""

from __future__ import annotations

from typing import TYPE_CHECKING

from psa_explorer.solver.models import Model

if TYPE_CHECKING:
    from psa_explorer.app.notebook import Explorer


def explore(
    model: Model, *, measure: str | None = None, load: float | None = None, height: int = 720, port: int = 0
) -> Explorer:
    """Show the app on a model, in a notebook. Make this call the last line of a cell.

    The app is served to this machine only, for as long as Python runs.

    Parameters
    ----------
    model : Model
        Any model but a `Custom` one.
    measure : str, optional
        The measure to show first, such as "E[W]".
    load : float, optional
        The load to start at. By default, the model's own.
    height : int, default 720
        The height of the app, in pixels.
    port : int, default 0
        The port to serve on. With 0, any free port is taken.

    Returns
    -------
    Explorer
        It shows itself in a notebook. Elsewhere, open its `url` in a browser.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> app = psa.explore(psa.Queue(arrival_rate=1, service_rate=2), measure="E[W]")
    >>> app.url.startswith("http://127.0.0.1:")
    True
    """
    from psa_explorer.app.notebook import explorer  # Panel is slow to import

    view = {"measure": measure and model.measure(measure).name, "load": load}
    return explorer(model, view, height, port)
