"""How a family declares the keys of its model file: as keywords of its constructor, annotated with a `Key`.

The reader of files and the app's form both follow from that one declaration.
"""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import BadKeyword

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
    # So that adding a queue keeps the model stable: it takes half of the last entry of this list; or this number
    # grows with the sum of the list named.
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


def check_keywords(family: type, unnamed: Sequence[Any], given: Mapping[str, Any]) -> None:
    """Refuse a constructor's unknown or missing keywords with the messages that a model file would get."""
    # A user's subclass may pass keywords on to the family that it extends.
    own, *inherited = (
        inspect.signature(vars(each)["__init__"]) for each in family.__mro__[:-1] if "__init__" in vars(each)
    )
    known = [
        name
        for signature in (own, *inherited)
        for name, parameter in list(signature.parameters.items())[1:]
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    ]
    for key in given:
        if key not in known:
            raise BadKeyword(f"{key}: there is no such key. {fields.suggestion(key, known)}", key)
    try:
        own.bind_partial(None, *unnamed)
    except TypeError:
        raise BadKeyword(f"Give each value with its key, as in {family.__name__}({known[0]}=...).") from None
    for key, parameter in own.parameters.items():
        if (
            parameter.kind is parameter.KEYWORD_ONLY
            and parameter.default is parameter.empty
            and key not in given
        ):
            raise BadKeyword(f"{key}: this key is missing. Add it.", key)


ARRIVAL_RATES = Key(
    "Arrival rate λ", "Customers per unit of time, as a Poisson stream.", per_queue=True, split=True
)
CAPACITIES = Key(
    "Capacity",
    "Room in the queue, the customer in service included. An empty field makes all the queues unlimited.",
    per_queue=True,
    placeholder="∞",
)

ArrivalRates = Annotated[Sequence[float], ARRIVAL_RATES]
Capacities = Annotated[Sequence[int] | None, CAPACITIES]
ServiceRates = Annotated[
    Sequence[float] | None, Key("Service rate μ", "Services per unit of time, at full speed.", per_queue=True)
]
ExponentialService = Annotated[Sequence[Mapping[str, Any]] | None, Key("", "", long_form_of="service_rates")]
