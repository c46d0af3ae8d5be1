"""The rates in force: a model's keys as they are at another load than its own."""

from __future__ import annotations

from typing import Any

from psa_explorer.app.requests import rounded
from psa_explorer.solver.models import Model


def can_write_load(model: Model) -> bool:
    """False for a closed network: its load is a factor on station 1, and every file of one is at load 1."""
    return model.typed_rates or model.load_key in model.to_dict()


def keys_at_load(model: Model, load: float) -> dict[str, Any]:
    """The keys of the same system, written so that this load is its own. It needs `can_write_load`."""
    keys, key = model.to_dict(), model.load_key
    if key == "load":
        return keys | {"load": load}
    # In assembly a higher load is a slower service. Elsewhere it is faster arrivals.
    factor = model.load / load if key == "service_rate" else load / model.load
    return keys | {key: _scaled(keys[key], factor)}


def _scaled(rates: Any, factor: float) -> Any:
    if isinstance(rates, list):
        return [_scaled(entry, factor) for entry in rates]
    if isinstance(rates, dict):
        return {key: entry if key == "batch" else _scaled(entry, factor) for key, entry in rates.items()}
    return rounded(rates * factor)
