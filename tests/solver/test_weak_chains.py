"""Chains that hardly hang together: an exhaustive server in overload can stay at one queue for 1e30 services."""

import pytest

from psa_explorer.solver.balance.generator import Generator
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Polling
from psa_explorer.solver.solve import solve


def stuck(capacity):
    return Polling(arrival_rates=[3, 3], service_rates=[1, 1], bernoulli=[1, 1], capacities=[capacity] * 2)


@pytest.mark.parametrize("capacity", [10, 25, 45])
@pytest.mark.parametrize("iterating", [False, True])
def test_like_queues_lose_equal_shares(capacity, iterating, monkeypatch):
    """The server is all but never idle, so each queue gets half of its rate 1, and loses 1 − 0.5/3 of its arrivals."""
    if iterating:
        monkeypatch.setattr(Generator, "suits_elimination", lambda *_: False)
    found = solve(stuck(capacity), Request(measures=["P[block1]"])).estimate("P[block1]", 6)
    assert found.status == "converged" or iterating
    assert found.note if found.error is None else abs(found.value - 5 / 6) <= found.error + 6.0**-capacity
