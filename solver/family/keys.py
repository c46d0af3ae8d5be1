"""How a family declares the keys of its model file: as keywords of its constructor, annotated with a `Key`.

The reader of files and the app's form both follow from that one declaration.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict

from psa_explorer.solver.base import fields

# The keys that hold text or expressions. Anywhere else, a text such as "1/3" stands for its number.
_TEXT_KEYS = ("name", "description", "names", "arrival", "departure", "move", "measures")
# The keys, at any depth, that take whole numbers only.
WHOLE_KEYS = (
    "servers",
    "capacity",
    "capacities",
    "population",
    "erlang",
    "limit",
    "batch",
    "digits",
    "terms",
)


@dataclass(frozen=True)
class Key:
    """What a form needs to know of a key."""

    label: str
    hint: str
    per_queue: bool = False
    # For a list that may be left out: what an empty field shows, and the entry that it stands for. Without such an
    # entry the list is all or nothing.
    placeholder: str = ""
    blank: float | None = None
    # Whether an unused key is folded away under "more options".
    folded: bool = True
    # So that adding a queue keeps the model stable: its entry in this list is halved as often as that takes; or this
    # number grows with the sum of the list named.
    split: bool = False
    grows_with: str = ""
    # The key that this one spells out, and whose field serves for both.
    long_form_of: str = ""


class Common(TypedDict, total=False):
    """The keys of every family."""

    name: str
    description: str
    names: Sequence[str] | None
    solver: Mapping[str, Any] | None


def as_stored(key: str, value: Any) -> Any:
    """A key's value as the model keeps it, so that sweeps, forms and saved files meet numbers as numbers."""
    return fields.plain(value) if key in _TEXT_KEYS else fields.with_numbers(value)


ARRIVAL_RATES = Key(
    "Arrival rate λ", "Customers per unit of time, as a Poisson stream.", per_queue=True, split=True
)
CAPACITIES = Key(
    "Capacity",
    "Room in the queue, the customer in service included. Empty all the fields for no limit.",
    per_queue=True,
    placeholder="∞",
)

ArrivalRates = Annotated[Sequence[float], ARRIVAL_RATES]
Capacities = Annotated[Sequence[int] | None, CAPACITIES]
ServiceRates = Annotated[
    Sequence[float] | None, Key("Service rate μ", "Services per unit of time, at full speed.", per_queue=True)
]
ExponentialService = Annotated[Sequence[Mapping[str, Any]] | None, Key("", "", long_form_of="service_rates")]
