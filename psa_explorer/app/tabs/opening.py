"""Opens a model that a sweep or a search has found, at the load at which it was found."""

from __future__ import annotations

from collections.abc import Mapping

from psa_explorer.app.rates import keys_at_load
from psa_explorer.app.state import PageState
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.sweeps.paths import places, with_values


def varied(model: Model, values: Mapping[str, float]) -> Model:
    """The model with other numbers, given by their paths. Its name and description no longer apply."""
    table = {key: value for key, value in model.to_dict().items() if key not in ("name", "description")}
    return model_from_dict(with_values(table, [(places(table, path), x) for path, x in values.items()]))


def open_found(state: PageState, model: Model, measure: str | None, load: float | None) -> None:
    """If the model's own rates are unstable, as when a sweep took servers away, it gets the rates of `load`."""
    if load and model.load >= model.unstable_from * (1 - 1e-13):
        model = model_from_dict(keys_at_load(varied(model, {}), load))
    state.open(model, measure=measure, load=load)
