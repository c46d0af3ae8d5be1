"""What every family of models has in common."""

import inspect
import math
import re
from abc import ABCMeta
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self, get_type_hints

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.keywords import check_constructor
from psa_explorer.solver.base.request import read_options
from psa_explorer.solver.engine.rule import Rule, faulty_rates
from psa_explorer.solver.engine.variable import LOAD, Variable
from psa_explorer.solver.expressions.translation import match_name
from psa_explorer.solver.family.keys import Common, Key, as_stored
from psa_explorer.solver.kernels.moves import State
from psa_explorer.solver.measures import names as measure_names
from psa_explorer.solver.measures.formula import Count, Duration, Formula, Measure
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import SPREAD, TOTAL, Groups, length
from psa_explorer.solver.stability.far_states import DRIFT_PRECISION, FarStates
from psa_explorer.solver.stability.move_thresholds import threshold_of_moves
from psa_explorer.solver.theory.laws import Law
from psa_explorer.solver.theory.steady_state import Theory

FORMAT = 1
REQUIRED = inspect.Parameter.empty
_NO_FLOW = {
    "throughput": "this model does not say which moves are departures. Ask for a measure of the queue lengths.",
    "busy": "this model does not say who is in service. Ask for P[N1>0].",
    "block": "there are no capacities, so nobody is lost. Add them to the model.",
    "abandon": 'nobody abandons in this model. The family "queue" takes a patience.',
}


def waiting_at(queue: int | None) -> str:
    return "number of customers waiting" + ("" if queue is None else f" at queue {queue + 1}")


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


class Model(metaclass=_Family):
    """A queueing system: a rule for its moves, the measures that it determines, and the laws that they obey.

    A family's constructor takes the keys of its model file (see `keys`), checks them, and sets `queues` and `load`.
    """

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
    variable: Variable = LOAD
    # False if the queues stay close to one another however long they are.
    queues_drift: bool = True
    # The chain grows in steps of this many orders.
    period: int = 1
    # True if the user's own rates decide where the system stops being stable.
    typed_rates: bool = False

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
        return {p.name: p.default for p in own if p.kind is p.KEYWORD_ONLY} | dict.fromkeys(
            Common.__annotations__
        )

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
        self._capacities: Floats | None = None
        self._groups: Groups | None = None
        self._measures: dict[str, Measure] = {}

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
        """The names can be checked only now."""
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
        table: dict[str, Any] = fields.plain(
            {"format": FORMAT, "family": self.family, **labels, **rest, **solver}
        )
        return table

    def __dir__(self) -> list[str]:
        return list({*_FOR_USERS, *(key for key in self.key_defaults() if hasattr(self, key))})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.family, self.queues))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._keys.items() if v != '')})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self._keys)

    # The chain

    def rule(self, load: float) -> Rule:
        """The moves, such that x = 1 is the system at this load. No rate is negative."""
        raise NotImplementedError

    def series_rule(self, scale: float) -> Rule:
        """The moves that the series expands, if they differ from `rule` away from x = 1."""
        return self.rule(scale)

    def _rule(self, moves: Callable[..., None], parameters: Any, **more: Any) -> Rule:
        """`Rule.of`, for moves that name no part of the state but the queue lengths."""
        return Rule.of(moves, State(range(self.queues)), parameters, fault=self._fault, **more)

    def _fault(self, state: tuple[int, ...]) -> Exception:
        return faulty_rates(state)

    @property
    def capacities(self) -> Floats:
        return np.full(self.queues, math.inf) if self._capacities is None else self._capacities

    @property
    def groups(self) -> Groups:
        return self._groups or tuple((j,) for j in range(self.queues))

    def group_of(self, queue: int) -> tuple[int, ...]:
        return next(group for group in self.groups if queue in group)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.capacities).all())

    @property
    def stability_limit(self) -> float | None:
        """The load at which the system stops being stable.

        Returns
        -------
        float or None
            Infinity if it is stable at every load. None if it takes a solve to tell: see `Solution.stability_limit`.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> psa.Queue(arrival_rate=1, service_rate=2).stability_limit
        1.0
        """
        return math.inf if self.finite else 1.0

    @property
    def stability_note(self) -> str:
        if self.stability_limit is None:
            return "The stability limit follows from the drift far from empty."
        if self.typed_rates and not self.finite:
            return f"The model gives its stability limit as load {self.stability_limit:g}."
        return (
            "Finite queues are stable at every load." if self.finite else "The system is stable below load 1."
        )

    @cached_property
    def threshold(self) -> float:
        """The number of customers at which the moves last change their form, such as the number of servers.

        It is found from the moves themselves. A family that can read it off its keys sets it, which saves the search.
        """
        return threshold_of_moves(self.rule(self.load))

    @cached_property
    def plateau(self) -> int:
        """The most customers that a series can take in while it shows nothing new."""
        return 2 * int(self.threshold) if self.threshold < math.inf else 0

    @cached_property
    def far_states(self) -> FarStates:
        return FarStates()

    @property
    def typed_limit(self) -> float | None:
        """The stability limit that the user gave, which may be wrong."""
        return self.stability_limit if self.typed_rates and not self.finite else None

    @property
    def drift_decides(self) -> bool:
        """On one or two queues the faces tell all. More queues can take turns to grow while every face drains."""
        far = self.far_states
        return bool(
            far.shells and far.drains_below >= far.unstable_from * (1 - 1e-4) and self.dimensions <= 2
        )

    @property
    def unstable_from(self) -> float:
        """The load from which the system is known to have no steady state."""
        if self.finite:
            return math.inf
        given, drift = self.stability_limit or math.inf, self.far_states.unstable_from
        too_low = self.typed_limit and given < drift * (1 - DRIFT_PRECISION) and self.drift_decides
        return drift if too_low else min(given, drift)

    def why_unstable(self, load: float) -> str:
        far = self.far_states
        if self.unstable_from == self.stability_limit:
            return self.stability_note
        return f"{far.evidence(load)} {far.metastability(load)}".strip()

    @cached_property
    def dimensions(self) -> int:
        """How many entries of a state are unbounded."""
        return len(self.far_states.unbounded) if self.typed_rates else self.rule(self.load).dimensions

    def for_solve(self, clock: Clock) -> "Model":
        """The model that one solve works on and keeps. Only one that can change afterwards needs a copy."""
        return self

    def in_load(self) -> "Model":
        """The same model with a series that spans the loads, for its first few terms."""
        return self

    def expanded_in(self, variable: str | None) -> "Model":
        """The same model, expanded in the variable with this key; by default, as its paper does it."""
        if variable not in (None, self.variable.key):
            raise ModelError(
                f"variable: this model has no series in the {variable}. Leave the option out.", "variable"
            )
        return self

    def fewest_states(self) -> float:
        """The vectors of queue lengths within the capacities, with like queues sorted; 0 if that is unknown."""
        if self.typed_rates:
            return 0
        return math.prod(float(math.comb(int(self.capacities[g[0]]) + len(g), len(g))) for g in self.groups)

    @property
    def finite_scale(self) -> float:
        """The load at which x = 1, for a finite model."""
        return 1.0

    # The measures and their laws

    @property
    def has_exact(self) -> bool:
        return False

    def exact(self, load: float) -> Theory | None:
        """If `has_exact`: what theory knows at this load, unless that is too costly to work out."""
        return None

    def laws(self, load: float) -> Iterator[Law]:
        return iter(())

    @property
    def arrivals_per_load(self) -> float | None:
        """The total arrival rate at load 1. None where it depends on the state."""
        return None

    def measure(self, name: str) -> Measure:
        if not isinstance(name, str) or name not in self._measures:
            found = measure_names.find(self, name)
            found = replace(found, meaning=self.with_names(found.meaning))
            if len(self._measures) > 2000:
                self._measures = {}
            self._measures[name] = found
            return found
        return self._measures[name]

    def with_names(self, text: str) -> str:
        """With the user's name for each queue that the text mentions."""

        def named(found: re.Match[str]) -> str:
            name = self.names[int(found[1]) - 1] if int(found[1]) <= len(self.names) else ""
            return f"{found[0]} ({name})" if name else found[0]

        return re.sub(r"\b(?:queue|class) ([1-9]\d*)", named, text)

    def users_variable(self, word: str) -> Count | None:
        """In an expression a queue's name stands for its length, unless it looks like a variable of ours."""
        name = match_name(word, self.names)
        if name is None or re.fullmatch(r"[NLDQWSHYJ][QS]?\d*", word.upper()):
            return None
        j = self.names.index(name)
        return self._length(j)._replace(column=self.group_of(j).index(j))

    def users_measure(self, name: str) -> Measure | None:
        return None

    def own_measure(self, name: str) -> Measure | None:
        """A measure that is no moment or tail of a variable, by its canonical name."""
        return None

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        """A rate or a share of customers or of servers: at one queue, or in the whole system."""
        raise ModelError(_NO_FLOW[kind])

    def _length(self, j: int) -> Count:
        return Count(
            length(self.group_of(j)), f"number of customers at queue {j + 1}", most=self.capacities[j]
        )

    def _waiting(self, queue: int | None) -> Count:
        raise ModelError("this model does not say who is in service. Ask for all who are there: N1 or L.")

    def count_names(self) -> dict[str, str]:
        """The whole-numbered variables that a view of their distributions lists, with like queues once if many."""
        queues = range(self.queues) if self.queues < 9 else [group[0] for group in self.groups]
        named = {f"N{j + 1}": self.with_names(f"queue {j + 1}") for j in queues}
        return named | ({"L": "all queues", "D": "longest − shortest"} if self.queues > 1 else {})

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter == "N" and queue is not None:
            return self._length(queue)
        if letter == "Q":
            return self._waiting(queue)
        if letter == "L" and queue is None:
            return Count(TOTAL, "number of customers in the system", most=self.capacities.sum())
        if letter == "D" and queue is None and self.queues > 1:
            meaning = "difference between the longest and the shortest queue"
            return Count(SPREAD, meaning, self.queues_drift, most=self.capacities.max())
        if letter in "WSHY":
            raise ModelError(
                "this model does not determine it. Ask for a measure of the queue lengths, such as E[L]."
            )
        raise ModelError("this model has no such variable. N1 is the length of queue 1, and L is the total.")

    def queue_numbered(self, number: str) -> int:
        if not 1 <= int(number) <= self.queues:
            raise ModelError(f"there is no queue {int(number)}. The queues run from 1 to {self.queues}.")
        return int(number) - 1

    def _usual(self) -> list[str]:
        """Names for the default table; `j` stands for each queue. Those that are not determined drop out."""
        return ["E[Nj]", "sd[Nj]", "P[blockj]", "E[L]", "sd[L]", "P[L=0]"]

    def _listed(self, names: list[str], queues: Sequence[int]) -> list[str]:
        listed = []
        for name in dict.fromkeys(name.replace("j", str(j + 1)) for name in names for j in queues):
            try:
                measure = self.measure(name)
            except ModelError:
                continue
            if not measure.tagged_customers:  # those take a solve of their own
                listed.append(measure.name)
        return listed

    def default_measures(self) -> list[str]:
        """The usual measures of this model, which `solve` aims at unless you name others.

        Returns
        -------
        list of str
            Their names. Among three queues or more, identical queues are listed once.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> "E[W]" in psa.Queue(arrival_rate=1, service_rate=2).default_measures()
        True
        """
        return self._listed(
            self._usual(), range(self.queues) if self.queues < 3 else [g[0] for g in self.groups]
        )

    def offered_measures(self) -> list[str]:
        """A longer list of measures of this model, as in the app's menu.

        Returns
        -------
        list of str
            Their names. You can also ask for others of the same kinds, such as "P[L>7]".

        Examples
        --------
        >>> import psa_explorer as psa
        >>> "p95[L]" in psa.Queue(arrival_rate=1, service_rate=2).offered_measures()
        True
        """
        more = [
            "sd[Nj]",
            "E[Wj]",
            "sd[Wj]",
            "E[Sj]",
            "sd[Sj]",
            "P[blockj]",
            "sd[L]",
            "E[W]",
            "sd[W]",
            "P[W=0]",
        ]
        more += ["E[S]", "sd[S]", "E[H]", "sd[H]", "E[Y]", "P[busy]", "corr[N1,N2]", "E[D]", "P[D>1]"]
        more += ["E[Q]", "throughput", "P[block]", "p95[L]"]
        if len(self.groups) <= 3:
            more += ["sd[Y]", "corr[N1,N3]", "corr[N2,N3]"]
        return self._listed(
            self._usual() + more, range(self.queues) if self.queues < 9 else [g[0] for g in self.groups]
        )


def _rebuilt(family: Callable[..., Model], keys: dict[str, Any]) -> Model:
    return family(**keys)
