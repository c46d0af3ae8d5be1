"""The arrival rate of a queue that the user adds. The other queues' rates are the user's, and stay as they are."""

from __future__ import annotations

import contextlib
import math

from psa_explorer.layouts.forms.fields import Draft
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import FAMILIES, model_from_dict

# A new queue takes at most this share of the room that is left below the stability limit.
_SHARE = 0.3
_MOST_HALVINGS = 12


def _room_left(draft: Draft) -> float:
    model = model_from_dict(draft)
    return 1 - model.load / (model.stability_limit or math.inf)


def lighten_new_queue(before: Draft, after: Draft) -> None:
    """The new queue is a copy of the last one. Halve its arrival rate until the model stays well within its limit."""
    family = FAMILIES.get(str(after.get("family")))
    declared = family.declared_keys() if family else {}
    name = next((name for name, key in declared.items() if key.split), "arrival_rates")
    if not isinstance(after.get(name), list):
        return
    with contextlib.suppress(ModelError):  # a model with a mistake in it has no load
        room, rates = _room_left(before), after[name]
        for halvings in range(_MOST_HALVINGS):
            lighter = [*rates[:-1], rates[-1] / 2**halvings]
            if _room_left(after | {name: lighter}) >= (1 - _SHARE) * room:
                after[name] = lighter
                return
