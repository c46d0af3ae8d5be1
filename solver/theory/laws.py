"""A law that a steady state must obey, and that no method imposes: a check on all of them."""

from dataclasses import dataclass

from psa_explorer.solver.base.arrays import Floats

# A weighted sum of measures. The weight of "" is a constant term.
Side = dict[str, float]


@dataclass(frozen=True)
class Law:
    name: str
    source: str
    left: Side
    right: Side


def for_each_queue(name: str, weights: Floats) -> Side:
    """`name` with each queue's number for `#`."""
    return {name.replace("#", str(j)): float(weight) for j, weight in enumerate(weights, 1) if weight}
