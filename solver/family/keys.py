"""How a family declares the keys of its model file: as keywords of its constructor, annotated with a `Key`.

The reader of files and the app's form both follow from that one declaration.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypedDict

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


#: The editors that a form has, in layouts/forms. "number" also serves for a list of numbers, and for a yes or no.
Kind = Literal[
    "number", "choice", "toml",
    "service", "stations", "optional times", "mean times",
    "disciplines", "priority", "arrivals", "routing", "blocking",
    "rates", "parameters", "variables", "moves", "measures", "stability limit",
]  # fmt: skip


@dataclass(frozen=True)
class Key:
    """What the app's form needs to know about a key."""

    label: str
    hint: str
    # Whether the key is a list with an entry for each queue.
    per_queue: bool = False
    # What an empty field shows. A number that has a placeholder may be left out.
    placeholder: str = ""
    # The entry of a list that an empty field stands for. Without one, the list is given in full or not at all.
    blank: float | None = None
    # Whether an unused list is folded away under "More".
    folded: bool = True
    # Two ways to keep the model stable when a queue is added. With `split`, the new entry of this list is halved as
    # often as needed. With `grows_with`, this number grows in proportion to the sum of the named list.
    split: bool = False
    grows_with: str = ""
    # The key that this one is a longer spelling of. That key's fields serve for both.
    long_form_of: str = ""
    kind: Kind = "number"
    # The other keys that this key's editor reads and writes, such as a short form.
    covers: tuple[str, ...] = ()
    # Whether a model with one queue has a single value in place of the list, as arrival_rate for arrival_rates.
    singular: bool = False
    # The entries of a menu: each value with its label.
    options: tuple[tuple[str, str], ...] = ()
    # Whether a name that the user adds to this table is written in lower case.
    lower_case: bool = False
    # The form follows the order of the constructor's keywords, except that a lower place comes before a higher one.
    place: int = 0

    def spellings(self, name: str) -> list[str]:
        """All the keys of a file that the form shows under this one, whose own name is `name`."""
        names = [name, *self.covers]
        return names + [each.removesuffix("s") for each in names if self.singular]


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
SERVICE = Key(
    "Service", "How long one service takes.", per_queue=True, kind="service", covers=("service_rates",)
)
PARAMETERS = Key(
    "Parameters",
    "A number with a name, for use in the expressions. Type a value to go past the slider's end.",
    placeholder="a name, or name = value",
    kind="parameters",
)
STABILITY_LIMIT = Key(
    "Stability limit",
    "The load at which the queues grow without bound. If it is left empty, it is found from the rates.",
    placeholder="estimate it",
    kind="stability limit",
    place=1,
)

ArrivalRates = Annotated[Sequence[float], ARRIVAL_RATES]
Capacities = Annotated[Sequence[int] | None, CAPACITIES]
ServiceRates = Annotated[
    Sequence[float] | None, Key("Service rate μ", "Services per unit of time, at full speed.", per_queue=True)
]
ExponentialService = Annotated[Sequence[Mapping[str, Any]] | None, Key("", "", long_form_of="service_rates")]
