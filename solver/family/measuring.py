"""The measures that a model determines, and the lists of them that a user is offered."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.expressions.translation import match_name
from psa_explorer.solver.family.dynamics import Dynamics
from psa_explorer.solver.measures import names as measure_names
from psa_explorer.solver.measures.formula import Count, Duration, Formula, Measure
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import SPREAD, TOTAL, length

_NO_FLOW = {
    "throughput": "this model does not say which moves are departures. Ask for a measure of the queue lengths.",
    "busy": "this model does not say who is in service. Ask for P[N1>0].",
    "block": "there are no capacities, so nobody is lost. Add them to the model.",
    "abandon": 'nobody abandons in this model. The family "queue" takes a patience.',
}
# The measures that a menu offers, where the model determines them. `j` stands for each queue.
_OF_EACH_QUEUE = ["sd[Nj]", "E[Wj]", "sd[Wj]", "E[Sj]", "sd[Sj]", "P[blockj]"]
_OF_THE_SYSTEM = ["sd[L]", "E[W]", "sd[W]", "P[W=0]", "E[S]", "sd[S]", "E[H]", "sd[H]", "E[Y]", "P[busy]"]


def waiting_at(queue: int | None) -> str:
    return "number of customers waiting" + ("" if queue is None else f" at queue {queue + 1}")


class Measuring(Dynamics):
    """Turns a measure's name into a formula. By default a model determines its queue lengths and nothing else."""

    # The names of the state's entries, if they are the user's own variables and need not be queue lengths.
    variables: Sequence[str] = ()
    # True if the "queues" are classes of customers that share the servers of one station.
    queues_are_classes: ClassVar[bool] = False

    @cached_property
    def _measures(self) -> dict[str, Measure]:
        return {}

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
        """The text, with the user's name added to each queue that it mentions."""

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

    def listed_queues(self, most: int = 8) -> Sequence[int]:
        """The queues that a menu lists. If there are more than `most`, interchangeable queues are listed once."""
        return range(self.queues) if self.queues <= most else [group[0] for group in self.groups]

    def count_names(self) -> dict[str, str]:
        """The counts whose distributions can be plotted, each with its meaning."""
        named = {f"N{j + 1}": self.with_names(f"queue {j + 1}") for j in self.listed_queues()}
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
        """Names for the default table; `j` stands for each queue. Those that the model lacks are left out."""
        return ["E[Nj]", "sd[Nj]", "P[blockj]", "E[L]", "sd[L]", "P[L=0]"]

    def _listed(self, names: list[str], queues: Sequence[int]) -> list[str]:
        listed = []
        for name in dict.fromkeys(name.replace("j", str(j + 1)) for name in names for j in queues):
            try:
                measure = self.measure(name)
            except ModelError:
                continue
            if not measure.tagged_customers:  # such a measure takes a solve of its own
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
        return self._listed(self._usual(), self.listed_queues(most=2))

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
        more = [*_OF_EACH_QUEUE, *_OF_THE_SYSTEM, "corr[N1,N2]", "E[D]", "P[D>1]"]
        more += ["E[Q]", "throughput", "P[block]", "p95[L]"]
        if len(self.groups) <= 3:
            more += ["sd[Y]", "corr[N1,N3]", "corr[N2,N3]"]
        return self._listed(self._usual() + more, self.listed_queues())
