"""A model as its user described it: the keys of its constructor, which are also those of its file."""

import inspect
from abc import ABCMeta
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, get_type_hints

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.keywords import check_constructor
from psa_explorer.solver.base.request import read_options
from psa_explorer.solver.family.keys import Common, Key, as_stored

FORMAT = 1
REQUIRED = inspect.Parameter.empty

# What help() and tab completion show of a model, beside its keys. The other members serve the solver:
# they are hidden, and can still be reached.
_FOR_USERS = (
    "default_measures",
    "description",
    "family",
    "load",
    "name",
    "names",
    "offered_measures",
    "queues",
    "stability_limit",
    "to_dict",
)


class _Family(ABCMeta):
    """help() asks a class's own type for its members and its signature, so only a metaclass can shorten them.

    It extends ABCMeta so that a user's class can derive from both a family and an abstract class.
    """

    def __dir__(cls) -> list[str]:
        return [name for name in _FOR_USERS if hasattr(cls, name)]

    @property
    def __signature__(cls: Any) -> inspect.Signature:
        """The keys and their defaults, without the annotations from which the app makes its forms."""
        kind, defaults = inspect.Parameter.KEYWORD_ONLY, cls.key_defaults()
        return inspect.Signature([inspect.Parameter(key, kind, default=defaults[key]) for key in defaults])


class Description(metaclass=_Family):
    """Keeps a model's keys. Two models with the same keys are equal."""

    family: ClassVar[str]
    title: ClassVar[str]
    queue_noun: ClassVar[str] = "Queues"
    # The key to blame when the model's own load is too high.
    load_key: str = "arrival_rates"
    # The keys in which one value stands for all queues.
    one_for_all: tuple[str, ...] = ("arrival_rates", "service_rates", "service", "weights", "capacities")
    # What to write in place of a key that users expect here, but that belongs elsewhere.
    misplaced: ClassVar[Mapping[str, str]] = {}
    parameters: Mapping[str, float] = {}
    # False if the model holds Python code, which no file or link can.
    has_file: ClassVar[bool] = True

    load: float
    _keys: dict[str, Any]

    def __new__(cls, *unnamed: Any, **given: Any) -> Self:
        """Keeps the keys as they were given, in the order of the constructor, for `to_dict`."""
        check_constructor(cls, unnamed, given)
        model = super().__new__(cls)
        values = {key: given.get(key, default) for key, default in cls.key_defaults().items()}
        model._keys = {key: as_stored(key, value) for key, value in values.items() if value is not None}
        return model

    @classmethod
    def key_defaults(cls) -> dict[str, Any]:
        """Every key of the family, with its default, or REQUIRED."""
        own = inspect.signature(cls.__init__).parameters.values()
        defaults = {p.name: p.default for p in own if p.kind is p.KEYWORD_ONLY}
        return defaults | dict.fromkeys(Common.__annotations__)

    @classmethod
    def declared_keys(cls) -> dict[str, Key]:
        hints = get_type_hints(cls.__init__, include_extras=True)
        return {name: key for name, hint in hints.items() for key in getattr(hint, "__metadata__", ())}

    def __init__(
        self,
        *,
        name: str = "",
        description: str = "",
        names: Sequence[str] | None = None,
        solver: Mapping[str, Any] | None = None,
    ) -> None:
        self.name = fields.text("name", self._keys.get("name", ""))
        self.description = fields.text("description", self._keys.get("description", ""))
        self.solver = read_options(self._keys.get("solver", {}))

    @property
    def queues(self) -> int:
        """The number of queues, classes or stations.

        Returns
        -------
        int
            Measures count them from 1, as in "E[N1]".

        Examples
        --------
        >>> import psa_explorer as psa
        >>> psa.ShortestQueue(arrival_rate=1, service_rates=[1, 1, 2]).queues
        3
        """
        return self._queues

    @queues.setter
    def queues(self, count: int) -> None:
        """The `names` are checked here, since there must be one for each queue."""
        given = fields.entries("names", self._keys["names"], count) if "names" in self._keys else []
        self._queues, self.names = count, [fields.text(*entry).strip()[:40] for entry in given]

    def to_dict(self) -> dict[str, Any]:
        """The keys of the model, as its file would hold them.

        Returns
        -------
        dict
            A copy: changing it leaves the model as it is.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> psa.Queue(arrival_rate=1, service_rate=2).to_dict()
        {'format': 1, 'family': 'queue', 'arrival_rate': 1, 'service_rate': 2, 'servers': 1}
        """
        labels = {key: self._keys[key] for key in ("name", "description") if self._keys.get(key)}
        rest = {
            key: [value] * self.queues if key in self.one_for_all and not isinstance(value, list) else value
            for key, value in self._keys.items()
            if key not in ("name", "description", "solver")
        }
        solver = {"solver": self.solver} if self.solver else {}
        return dict(fields.plain({"format": FORMAT, "family": self.family, **labels, **rest, **solver}))

    def __dir__(self) -> list[str]:
        return list({*_FOR_USERS, *(key for key in self.key_defaults() if hasattr(self, key))})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Description) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.family, self.queues))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._keys.items() if v != '')})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self._keys)


def _rebuilt(family: Callable[..., Description], keys: dict[str, Any]) -> Description:
    return family(**keys)
