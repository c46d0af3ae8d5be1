"""A small diagram of each model. A family without one of its own gets its queues drawn side by side."""

from __future__ import annotations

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


def diagram(model: Model) -> str:
    """The model as an SVG element."""
    if isinstance(model, Rules):
        return rules.rules(model).svg()
    try:
        table = model.to_dict()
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
