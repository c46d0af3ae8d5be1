"""Whether an estimate passes a check. The command line and the app both ask here."""

import math
from typing import NamedTuple

from psa_explorer.solver.analysis.chain_check import ChainCheck
from psa_explorer.solver.analysis.simulation import Interval
from psa_explorer.solver.results.estimate import Estimate

# The chain has no error bound of its own, so it judges only when next to nothing was cut off.
_MOST_LOST = 1e-11


class Verdict(NamedTuple):
    """`agrees` is None if the check is undecided. `words` say it briefly, and `advice` what to try."""

    agrees: bool | None
    words: str
    advice: str = ""


_AGREES, _DIFFERS, _NO_CLAIM = Verdict(True, "agrees"), Verdict(False, "differs"), Verdict(None, "undecided")


def against_simulation(estimate: Estimate, interval: Interval) -> Verdict:
    """One 95% interval in twenty misses, so only a miss by twice the half-width counts."""
    if math.isinf(interval.half_width):
        return Verdict(None, "no interval", interval.note)
    if estimate.error is None:
        return _NO_CLAIM
    miss = abs(estimate.value - interval.value) - estimate.error - 1e-12 * abs(estimate.value)
    if interval.half_width < miss <= 2 * interval.half_width:
        return Verdict(True, "just outside", "One 95% interval in twenty misses. Try another seed.")
    return _AGREES if miss <= interval.half_width else _DIFFERS


def against_chain(estimate: Estimate, chain: ChainCheck, name: str) -> Verdict:
    if not chain.converged:
        return Verdict(None, "not converged", "Allow fewer states, or try a lower load.")
    if chain.lost_mass > _MOST_LOST:
        return Verdict(None, "cut too short", "Allow more states, or try a lower load.")
    if math.isnan(chain.values[name]):
        return Verdict(None, "no value", "The steady state alone does not give this measure. Simulate it.")
    if estimate.error is None:
        return _NO_CLAIM
    if estimate.method == "chain":
        return Verdict(
            None, "same method", "The answer is itself from the chain. Only the simulation can check it."
        )
    room = estimate.error + 1e-6 * abs(estimate.value) + 1e-10
    return _AGREES if abs(estimate.value - chain.values[name]) <= room else _DIFFERS


def against_exact(estimate: Estimate, exact: Estimate) -> Verdict:
    if estimate.error is None:
        return Verdict(None, "undecided", "No other method makes a claim here.")
    return _AGREES if abs(estimate.value - exact.value) <= estimate.error + (exact.error or 0) else _DIFFERS
