"""The customers whose wait or sojourn a measure asks about."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.measures.formula import Context, Duration, Number, Weight
from psa_explorer.solver.measures.variables import HIGHEST_MOMENT
from psa_explorer.solver.simulation.tagging import Tagged
from psa_explorer.solver.theory.erlang_times import ErlangTimes
from psa_explorer.solver.theory.time_transforms import Time


@dataclass(frozen=True)
class Customers:
    # The variable, such as W2. It identifies these customers within a model.
    name: str
    # At any load, the moves of the system that they find: the model, or the one station that they depend on.
    system: Callable[[float], Rule] = field(compare=False)
    # At any load, how to tag each kind of these customers.
    kinds: Callable[[float], list[Tagged]] = field(compare=False)
    # At any load, the Laplace transform of their time, if theory has it.
    transform: Callable[[float], Time] | None = field(default=None, compare=False)


def symbol(letter: str, queue: int | None) -> str:
    return letter if queue is None else f"{letter}{queue + 1}"


def by_number_found(
    time: Duration, letter: str, times: ErlangTimes, average: Callable[[Context, Weight], Number]
) -> Duration:
    """Add the higher moments and the tail to a time that follows from the number of customers found on arrival.

    `average` takes the mean of a function of that number, over the customers who are admitted.
    """

    def moment(c: Context, k: int) -> Number:
        return time.moment(c, k) if k <= time.highest else average(c, lambda n: times.moment(letter, k, n))

    with_moments = replace(time, moment=moment, highest=HIGHEST_MOMENT)
    if letter == "S" and times.leaving_rate:
        return with_moments
    return replace(
        with_moments,
        tail=lambda c, t: average(c, lambda n: times.tail(letter, t, n)),
        within=lambda c, t: average(c, lambda n: times.tail(letter, t, n, within=True)),
    )
