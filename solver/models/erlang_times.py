"""The wait and the sojourn, in order of arrival at exponential servers, of a customer who finds a given number."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints

# A Poisson count lies this many standard deviations from its mean with a chance below any float's.
_SPREAD = 40


@njit(cache=True, nogil=True)
def _carried(own: Floats, share: Floats) -> Floats:
    """x[k] = own[k] + share[k] · x[k − 1]."""
    found = own.copy()
    for k in range(1, len(found)):
        found[k] += share[k] * found[k - 1]
    return found


@dataclass(frozen=True)
class ErlangTimes:
    """A customer's *place* is the number of departures that it must wait for."""

    servers: int
    service_rate: float
    leaving_rate: float = 0.0

    def _places(self, found: Floats) -> tuple[Ints, Ints]:
        """Every place up to the furthest, and the one that goes with each number found."""
        own = np.maximum(found - self.servers + 1, 0).astype(int)
        return np.arange(own.max(initial=0) + 1), own

    def moment(self, letter: str, order: int, found: Floats) -> Floats:
        """By conditioning on the first event: the line moves up, or the customer gives up."""
        places, own = self._places(found)
        up = self.servers * self.service_rate + (places - 1) * self.leaving_rate
        leave, moments = np.maximum(up + self.leaving_rate, 1e-300), np.ones(len(places))
        for k in range(1, order + 1):
            first = k * moments / leave
            first[0] = math.factorial(k) / self.service_rate**k if letter == "S" else 0.0
            moments = _carried(first, up / leave)
        return np.asarray(moments[own])

    def tail(self, letter: str, t: float, found: Floats) -> Floats:
        """That of the sojourn only if nobody gives up."""
        from scipy import special  # slow to import

        (places, own), events = self._places(found), self.servers * self.service_rate * t
        waiting = 1.0 * (places > 0)
        if self.leaving_rate:
            # Those ahead go at rates cμ, cμ + θ, …: by time t, a negative binomial number of them have.
            shape, patient = (
                self.servers * self.service_rate / self.leaving_rate,
                math.exp(-self.leaving_rate * t),
            )
            gone = -math.expm1(-self.leaving_rate * t)
            waiting[1:] = patient * (
                special.betaincc(places[1:], shape, gone)
                if gone < 0.5
                else special.betainc(shape, places[1:], patient)
            )
            return np.asarray(waiting[own])
        reach = int(min(events + _SPREAD * math.sqrt(events) + 200, 1e7))
        waiting[1:reach] = special.gammaincc(places[1:reach], events)
        if letter == "S":
            # Each departure after its service has begun is another's with chance 1 − 1/c.
            counts = np.arange(reach)
            exactly = np.where(
                counts < events,
                np.diff(special.gammaincc(counts + 1, events), prepend=0),
                -np.diff(special.gammainc(counts + 1, events), prepend=1),
            )
            waiting[:reach] += _carried(exactly[::-1].copy(), np.full(reach, 1 - 1 / self.servers))[::-1][
                : len(places)
            ]
        return np.asarray(waiting[own])
