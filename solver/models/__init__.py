"""The families of models. A family is one file, and one line in `_REGISTERED`."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from psa_explorer.solver.base import fields
from psa_explorer.solver.family.description import FORMAT, REQUIRED
from psa_explorer.solver.family.hints import lines_for
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.models.birth_death import BirthDeath
from psa_explorer.solver.models.coupled_processors import CoupledProcessors
from psa_explorer.solver.models.custom import Custom
from psa_explorer.solver.models.longest_queue import LongestQueue
from psa_explorer.solver.models.network import Network
from psa_explorer.solver.models.polling import Polling
from psa_explorer.solver.models.queue import Queue
from psa_explorer.solver.models.rules import Rules
from psa_explorer.solver.models.service_coupled import ServiceCoupled
from psa_explorer.solver.models.shortest_queue import ShortestQueue

__all__ = [
    "FAMILIES",
    "BirthDeath",
    "CoupledProcessors",
    "Custom",
    "LongestQueue",
    "Model",
    "Network",
    "Polling",
    "Queue",
    "Rules",
    "ServiceCoupled",
    "ShortestQueue",
    "model_from_dict",
]

# Module and class, in the order of the app's menu.
_REGISTERED = (
    "polling.Polling",
    "shortest_queue.ShortestQueue",
    "longest_queue.LongestQueue",
    "coupled_processors.CoupledProcessors",
    "birth_death.BirthDeath",
    "network.Network",
    "service_coupled.ServiceCoupled",
    "queue.Queue",
    "rules.Rules",
)
_CLASSES = [pkgutil.resolve_name(f"psa_explorer.solver.models.{name}") for name in _REGISTERED]
FAMILIES: dict[str, type[Model]] = {each.family: each for each in _CLASSES}


def model_from_dict(data: Mapping[str, Any]) -> Model:
    """The model that a parsed file describes."""
    top = {str(key).lower(): value for key, value in data.items()}
    version = fields.whole("format", top.get("format", FORMAT), 1, 10**9)
    if version > FORMAT:
        problem = f"the file is of format {version}, and this release reads up to format {FORMAT}."
        raise fields.bad("format", f"{problem} Upgrade PSA Explorer to open it.")
    if "family" not in top:
        for key in top:
            if fields.suggestion(key, ["family"]).startswith("Did"):
                raise fields.bad(key, "there is no such key. Did you mean family?")
        raise fields.bad("family", f"this key is missing. Add it, with one of: {', '.join(FAMILIES)}.")
    if fields.text("family", top["family"]) not in FAMILIES and (lines := lines_for(top["family"])):
        cure = "Write these lines, with your own numbers:"
        raise fields.bad(
            "family", "\n    ".join([f"{fields.shown(top['family'])} has another name here. {cure}", *lines])
        )
    family: Any = FAMILIES[fields.choice("family", top["family"], FAMILIES)]
    parameters = family.key_defaults()
    for key in top.keys() & family.misplaced.keys():
        raise fields.bad(key, f"this family has no such key. {family.misplaced[key]}")
    required = [key for key, default in parameters.items() if default is REQUIRED]
    keys = fields.keyed("", data, [*parameters, "family", "format"], required)
    model: Model = family(**{key: value for key, value in keys.items() if key in parameters})
    return model
