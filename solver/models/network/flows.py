"""The rates at which customers pass the stations of a network, and are lost there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.distributions.stations import Servers, Station
from psa_explorer.solver.measures.formula import Context, Formula, Number
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import Tally, length
from psa_explorer.solver.models.network.blocking import CountedNetwork
from psa_explorer.solver.models.network.moves import leaving_shares


def _mean(c: Context, name: str, values: Callable[[Ints], Any]) -> Number:
    return c.mean(Tally(name, values, mean_only=True, whole_state=True))


@dataclass(frozen=True, eq=False)
class Flows:
    """If nobody is lost or blocked, the traffic equations give the flows. The rates here are those at load 1."""

    stations: Sequence[Station | Servers]
    external: Floats
    visiting: Floats

    def visits(self, c: Context, j: int) -> Number:
        return c.load * self.visiting[j]

    def admitted(self, c: Context) -> Number:
        return c.load * self.external.sum()

    def served(self, c: Context) -> Number:
        return self.admitted(c)

    def serving(self, c: Context, j: int) -> Number:
        return c.mean(length((j,)), lambda n: np.minimum(n, self.stations[j].count))

    def lost_share(self, queue: int | None) -> Formula:
        raise ModelError("there are no capacities, so nobody is lost. Add them to the model.")

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        if kind == "block":
            return self.lost_share(queue)
        if kind == "throughput":
            return self.served if queue is None else lambda c: self.visits(c, queue)
        counted = [j for j, each in enumerate(self.stations) if queue in (None, j) and each.count < math.inf]
        if not counted:
            raise ModelError(
                "a delay station has no utilisation. Its mean length is the number of busy servers."
            )
        servers = sum(self.stations[j].count for j in counted)
        return lambda c: sum(self.serving(c, j) for j in counted) / servers


@dataclass(frozen=True, eq=False)
class BlockedFlows(Flows):
    """With capacities or a population, the flows depend on the steady state."""

    network: CountedNetwork
    # The load at which the arrival rates are as written.
    own_load: float

    def _speed(self, c: Context, j: int) -> Number:
        return c.load if j == 0 and self.network.population < math.inf else 1.0

    def serving(self, c: Context, j: int) -> Number:
        if not self.network.holds_servers(j):
            return super().serving(c, j)
        return _mean(c, f"serving{j + 1}", lambda states: self.network.serving(states, j))

    def _completions(self, c: Context, j: int) -> Number:
        station = self.network.stations[j]
        if station.first is None:
            return self._speed(c, j) * self.serving(c, j) / station.usual.mean
        done = _mean(c, f"done{j + 1}", lambda states: self.network.completions(states, j))
        return self._speed(c, j) * done

    def _finding_full(self, c: Context, j: int, k: int) -> Number:
        """The rate at which customers who were served at j find k full."""
        network = self.network

        def rates(states: Ints) -> Floats:
            return network.completions(states, j) * (states[:, k] >= network.capacities[k])

        return self._speed(c, j) * network.routing[j, k] * _mean(c, f"full{j + 1},{k + 1}", rates)

    def visits(self, c: Context, j: int) -> Number:
        """A service that is repeated belongs to the same visit."""
        ways = np.flatnonzero(self.network.blocked_ways[j]) if self.network.blocking == "repeat" else ()
        return self._completions(c, j) - sum(self._finding_full(c, j, int(k)) for k in ways)

    def _turned_away(self, c: Context, j: int) -> Number:
        if not (self.external[j] and self.network.capacities[j] < math.inf):
            return 0.0
        lost = _mean(c, f"lost{j + 1}", lambda states: self.network.turned_away(states, j))
        return c.load / self.own_load * lost

    def admitted(self, c: Context) -> Number:
        """In a closed network, a customer's round begins at station 1."""
        if self.network.population < math.inf:
            return self.visits(c, 0)
        return self.served(c) + sum(self._finding_full(c, *way) for way in self._losing_ways(None))

    def served(self, c: Context) -> Number:
        if self.network.population < math.inf:
            return self.visits(c, 0)
        leaving = leaving_shares(self.network.routing)
        return sum(leaving[j] * self._completions(c, j) for j in np.flatnonzero(leaving).tolist())

    def _losing_ways(self, queue: int | None) -> list[tuple[int, int]]:
        ways = np.argwhere(self.network.blocked_ways).tolist() if self.network.blocking == "loss" else []
        return [(j, k) for j, k in ways if queue in (None, k) and self.visiting[j]]

    def lost_share(self, queue: int | None) -> Formula:
        """For the network, the share of the external arrivals that is lost. For one station, the share of the
        customers who would be lost if they found it full.
        """
        network, ways = self.network, self._losing_ways(queue)
        queues = [j for j in range(len(self.stations)) if queue in (None, j)]
        if not ways and not any(self.external[j] and network.capacities[j] < math.inf for j in queues):
            raise ModelError(
                "nobody is lost there. For the share of time that a queue is full, ask as in P[N2=5]."
            )

        def share(c: Context) -> Number:
            from_outside = sum(self._turned_away(c, j) for j in queues)
            lost = from_outside + sum(self._finding_full(c, *way) for way in ways)
            routed = sum(
                network.routing[j, k] * self._completions(c, j) for j, k in ways if queue is not None
            )
            return lost / (c.load * self.external[queues].sum() + routed)

        return share
