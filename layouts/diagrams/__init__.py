"""A small diagram of each model. A family without one of its own gets its queues drawn side by side."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

from psa_explorer.layouts.diagrams import network, parallel, rules, station
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.solver.models.rules import Rules

_DRAWERS = {
    "polling": parallel.polling,
    "shortest_queue": parallel.shortest_queue,
    "longest_queue": parallel.longest_queue,
    "coupled_processors": parallel.coupled_processors,
    "service_coupled": parallel.service_coupled,
    "birth_death": parallel.birth_death,
    "network": network.network,
    "queue": station.station,
}


@functools.lru_cache(16)
def _rules_diagram(model: Rules) -> str:
    """Kept, since it takes a search of the states and is the same at every load."""
    return rules.rules(model).svg()


def diagram(model: Model, keys: Mapping[str, Any] | None = None) -> str:
    """The model as an SVG element. `keys` are the model's at another load, if it is to show those rates."""
    if isinstance(model, Rules):
        return _rules_diagram(model)
    try:
        table = dict(keys or model.to_dict())
    except ModelError:  # a rule given as a Python function has no file
        table = {}
    # A file may spell these in several ways.
    if model.family != "network":  # there a population would pass for a capacity
        table["capacities"] = model.capacities.tolist()
    table["service_rates"] = list(getattr(model, "service_rates", ()))
    if model.family in _DRAWERS:
        sketch = _DRAWERS[model.family](table, model.queues)
    else:
        sketch = parallel.generic(table, model.queues, model.title)
    sketch.legend(model.names)
    return sketch.svg()
