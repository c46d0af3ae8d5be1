"""What every family of models has in common."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import read_options
from psa_explorer.solver.engine.rule import Rule, address_of, pack
from psa_explorer.solver.measures import names as measure_names
from psa_explorer.solver.measures.formula import Duration, Measure
from psa_explorer.solver.measures.tallies import SPREAD, TOTAL, Groups, Tally, length

FORMAT = 1

# A whole-numbered variable: its tally, its meaning, and whether it grows without bound at the stability limit.
Count = tuple[Tally, str, bool]


class Model:
    """A queueing system: a rule for its moves, and the measures that it determines.

    A family's constructor takes the keys of its model file, checks them, and sets `queues` and `load`.
    """

    family: ClassVar[str]
    title: ClassVar[str]
    # The key to blame when the model's own load is too high.
    load_key: str = "arrival_rates"
    # What x stands for: the load, the service rate, or the γ of van den Hout & Blanc.
    variable: Literal["load", "service", "gamma"] = "load"
    # False if the queues stay close to one another however long they are.
    queues_drift: bool = True
    # Up to this many terms the series may hide something: twice the order of the model's last threshold, since a
    # Padé approximant can ignore a term for as long again. And it may show nothing new for `gap` terms on end.
    onset: float = 0
    gap: int = 0
    # The most customers that one move brings.
    jump: int = 1
    # The chain grows in steps of this many orders.
    period: int = 1
    # True if the user's own rates decide where the system stops being stable.
    limit_needs_checking: bool = False

    queues: int
    load: float

    def __init__(self, keys: Mapping[str, Any]) -> None:
        """`keys` is the constructor's `locals()`, before it has any others."""
        self._keys = {
            k: fields.plain(v) for k, v in keys.items() if k not in ("self", "__class__") and v is not None
        }
        self.name = fields.text("name", self._keys.get("name", ""))
        self.description = fields.text("description", self._keys.get("description", ""))
        self.solver = read_options(self._keys.get("solver", {}))
        self._capacities: Floats | None = None
        self._groups: Groups | None = None
        self._measures: dict[str, Measure] = {}

    def to_dict(self) -> dict[str, Any]:
        """What the model's file holds."""
        labels = {key: self._keys[key] for key in ("name", "description") if self._keys.get(key)}
        rest = {
            key: value for key, value in self._keys.items() if key not in ("name", "description", "solver")
        }
        solver = {"solver": self.solver} if self.solver else {}
        return copy.deepcopy({"format": FORMAT, "family": self.family, **labels, **rest, **solver})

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

    def _rule(
        self, moves: Callable[..., None], tables: Sequence[Any], max_moves: int, extra: int = 0, **more: Any
    ) -> Rule:
        """A rule from the empty state, which has `extra` entries after the queue lengths."""
        usual: dict[str, Any] = {
            "start": (0,) * (self.queues + extra),
            "fault": self._fault,
            "dimensions": self.queues,
        }
        return Rule(address_of(moves), pack(*tables), queues=self.queues, max_moves=max_moves, **usual | more)

    def _fault(self, state: tuple[int, ...]) -> Exception:
        return ModelError(f"The model has no valid way out of the state {state}. Check its rates.")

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
    def limit(self) -> float | None:
        """The load at which stability ends. None if only the series can tell."""
        return math.inf if self.finite else 1.0

    @property
    def limit_note(self) -> str:
        if self.limit is None:
            return "The stability limit is an estimate, taken from the coefficients."
        return (
            "Finite queues are stable at every load." if self.finite else "The system is stable below load 1."
        )

    def x(self, load: Floats, scale: float) -> Floats:
        """The variable of `series_rule(scale)` at a load. γ is 1 at its own load, and stands for no other."""
        return scale / load if self.variable == "service" else load / scale

    def load_at(self, x: float, scale: float) -> float:
        return (scale / x if x else math.inf) if self.variable == "service" else x * scale

    def fewest_states(self) -> float:
        """The vectors of queue lengths within the capacities, with like queues sorted; 0 if that is unknown."""
        if self.limit_needs_checking:
            return 0
        return math.prod(float(math.comb(int(self.capacities[g[0]]) + len(g), len(g))) for g in self.groups)

    @property
    def finite_scale(self) -> float:
        """The load at which x = 1, for a finite model."""
        return 1.0

    def stretch(self, letter: str) -> int:
        """The most orders that it takes to raise a count by one."""
        return 1

    # The measures

    def measure(self, name: str) -> Measure:
        if not isinstance(name, str) or name not in self._measures:
            found = measure_names.find(self, name)
            if len(self._measures) > 2000:
                self._measures = {}
            self._measures[name] = found
            return found
        return self._measures[name]

    def own_measure(self, name: str) -> Measure | None:
        """A measure that is no moment or tail of a variable, by its canonical name."""
        return None

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter == "N" and queue is not None:
            return length(self.group_of(queue)), f"number of customers at queue {queue + 1}", True
        if letter == "L" and queue is None:
            return TOTAL, "number of customers in the system", True
        if letter == "D" and queue is None and self.queues > 1:
            return SPREAD, "difference between the longest and the shortest queue", self.queues_drift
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
                listed.append(self.measure(name).name)
            except ModelError:
                continue
        return listed

    def default_measures(self) -> list[str]:
        """Many like queues are listed once."""
        return self._listed(
            self._usual(), range(self.queues) if self.queues < 3 else [g[0] for g in self.groups]
        )

    def offered_measures(self) -> list[str]:
        """The menu. Any other name that `measure` accepts can be asked for too."""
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
        more += ["sd[Y]", "corr[N1,N3]", "corr[N2,N3]"] * (len(self.groups) <= 3)
        return self._listed(
            self._usual() + more, range(self.queues) if self.queues < 9 else [g[0] for g in self.groups]
        )


def _rebuilt(family: Callable[..., Model], keys: dict[str, Any]) -> Model:
    return family(**keys)
