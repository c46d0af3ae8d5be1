"""Opens a model that a sweep or a search has found, at the load at which it was found."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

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
        key = model.load_key
        rates = load if key == "load" else _times(model.to_dict()[key], load / model.load)
        model = model_from_dict(varied(model, {}).to_dict() | {key: rates})
    state.open(model, measure=measure, load=load)


def _times(rates: Any, factor: float) -> Any:
    if isinstance(rates, dict):
        return {key: entry if key == "batch" else _times(entry, factor) for key, entry in rates.items()}
    if isinstance(rates, list):
        return [_times(entry, factor) for entry in rates]
    return float(f"{rates * factor:.15g}")
