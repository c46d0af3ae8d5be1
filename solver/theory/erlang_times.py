"""The wait and the sojourn, in order of arrival at exponential servers, of a customer who finds a given number."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats

# A Poisson count lies this many standard deviations from its mean with a chance below any float's.
_SPREAD = 40
_FURTHEST_PLACE, _LONGEST_LINE = 4096, 10**10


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

    def _places(self, found: Floats) -> Floats:
        return np.maximum(found - self.servers + 1, 0)

    def moment(self, letter: str, order: int, found: Floats) -> Floats:
        """By conditioning on the first event: the line moves up, or the customer gives up.

        That goes place by place, so a few scattered places far down the line get NaN.
        """
        own = self._places(found)
        places = np.arange(min(own.max(initial=0), len(found) + _FURTHEST_PLACE) + 1)
        up = self.servers * self.service_rate + (places - 1) * self.leaving_rate
        leave, moments = np.maximum(up + self.leaving_rate, 1e-300), np.ones(len(places))
        for k in range(1, order + 1):
            first = k * moments / leave
            first[0] = math.factorial(k) / self.service_rate**k if letter == "S" else 0.0
            moments = _carried(first, up / leave)
        return np.asarray(np.append(moments, np.nan)[np.minimum(own, len(places)).astype(int)])

    def tail(self, letter: str, t: float, found: Floats, within: bool = False) -> Floats:
        """P[time > t], or P[time ≤ t] if `within`. For the sojourn this holds only if nobody gives up."""
        places, events = self._places(found), self.servers * self.service_rate * t
        if self.leaving_rate:
            return self._of_impatient_wait(t, places, within)
        return _of_wait(places, events, within) if letter == "W" else self._of_sojourn(places, events, within)

    def _of_impatient_wait(self, t: float, places: Floats, within: bool) -> Floats:
        """The customers ahead leave at rates cμ, cμ + θ, …, so the number gone by time t is negative binomial."""
        from scipy import special  # slow to import

        shape, ahead = self.servers * self.service_rate / self.leaving_rate, np.maximum(places, 1)
        patient, gone = math.exp(-self.leaving_rate * t), -math.expm1(-self.leaving_rate * t)
        if within:
            return np.where(places > 0, gone + patient * special.betainc(ahead, shape, gone), 1.0)
        still = special.betaincc(ahead, shape, gone) if gone < 0.5 else special.betainc(shape, ahead, patient)
        return np.where(places > 0, patient * still, 0.0)

    def _of_sojourn(self, places: Floats, events: float, within: bool) -> Floats:
        """Once the customer is in service, each departure is its own with chance 1/c.

        So the chance at one place is 1/c times that of a wait from the next place, plus 1 − 1/c times its own at the
        next place. That is worked backwards through the places where the wait's chance is neither 0 nor 1.
        """
        spread, another = _SPREAD * math.sqrt(events) + 200, 1 - 1 / self.servers
        if events > _LONGEST_LINE:  # no method reaches the places at which the service makes a difference
            return _of_wait(places, events, within)
        first, last = max(math.floor(events - spread), 0), math.ceil(events + spread)
        own = _of_wait(np.arange(last + 1.0, first, -1), events, within) / self.servers
        own[0] = not within
        chances = _carried(own, np.full(len(own), another))[::-1][
            np.clip(places - first, 0, last - first).astype(int)
        ]
        # From an earlier place, the customer must outlast the departures up to `first` too.
        outlasts = another ** np.maximum(first - places, 0)
        return np.asarray(outlasts * chances + within * (1 - outlasts))


def _of_wait(places: Floats, events: float, within: bool) -> Floats:
    """`events` is the mean number of departures in the time, while all servers are busy."""
    from scipy import special  # slow to import

    chances = 1.0 * ((places > 0) != within)
    near = (places > 0) & (places < events + _SPREAD * math.sqrt(events) + 200)
    chances[near] = (special.gammainc if within else special.gammaincc)(places[near], events)
    return np.asarray(chances)
