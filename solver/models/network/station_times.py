"""The distribution of the wait and the sojourn at one station of a network, if it acts as with Poisson arrivals."""

import math
from dataclasses import replace

import numpy as np

from psa_explorer.solver.distributions.arrivals import poisson_streams
from psa_explorer.solver.distributions.stations import Servers
from psa_explorer.solver.family.customers import Customers, by_number_found, symbol
from psa_explorer.solver.measures.formula import Context, Duration, Number, Weight, tagged_duration
from psa_explorer.solver.measures.tallies import length
from psa_explorer.solver.measures.variables import HIGHEST_MOMENT
from psa_explorer.solver.models.network.blocking import CountedNetwork
from psa_explorer.solver.models.queue.moves import Class, PriorityStation
from psa_explorer.solver.simulation.tagging import Tagged
from psa_explorer.solver.theory.erlang_times import ErlangTimes
from psa_explorer.solver.theory.time_transforms import Time, at_one_server


def with_distribution(
    time: Duration, letter: str, j: int, station: Servers, rate: float, capacity: float
) -> Duration:
    """Add what more than the mean is known of a time at station j. `rate` is its arrival rate at load 1."""

    def average(c: Context, given: Weight) -> Number:
        """The mean over the queue lengths that an admitted customer finds."""
        mean = c.mean(length((j,)), lambda n: (n < capacity) * given(n))
        return mean if capacity == math.inf else mean / c.mean(length((j,)), lambda n: n < capacity)

    if letter == "W":
        time = replace(time, zero=lambda c: average(c, lambda n: n < station.count))
    if station.count >= capacity and station.first is None:  # nobody waits
        usual, share = station.usual, float(letter == "S")
        return replace(
            time,
            moment=lambda c, k: share * usual.moment(k),
            highest=HIGHEST_MOMENT,
            tail=lambda c, t: share * usual.tail(t),
            grows=False,
        )
    if station.exponential:
        return by_number_found(time, letter, ErlangTimes(int(station.count), station.usual.exits[0]), average)
    if station.first is not None and letter == "S" and station.count > 1:
        return time
    return replace(time, tagged=tagged_duration(time.meaning, _customers(letter, j, station, rate, capacity)))


def _customers(letter: str, j: int, station: Servers, rate: float, capacity: float) -> Customers:
    """The customers of station j, tagged in a system that has only this station."""
    if station.first is None:
        plain = PriorityStation([Class(rate, station.usual.for_rule)], station.count, capacity, False)

        def transform(load: float) -> Time:
            return at_one_server(letter, 0, np.array([load * rate]), [station.usual], preemptive=False)

        known = transform if station.count == 1 and capacity == math.inf else None
        return Customers(symbol(letter, j), plain.rule, lambda load: [plain.tagged(letter, 0, load)], known)
    arrivals = poisson_streams([{"rate": rate}], 1)
    alone = CountedNetwork([station], arrivals, np.zeros((1, 1)), np.array([capacity]), "loss", math.inf)
    ahead = station.count if letter == "W" else 0
    return Customers(
        symbol(letter, j),
        alone.rule,
        lambda load: [Tagged(0, alone.rule(load), alone.rule(0), lambda n: n[:, 0] > ahead)],
    )
