"""Models in light traffic with true values from separately written chains, and what simulations claim of them."""

import math
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.measures.tallies import length
from psa_explorer.solver.methods.simulation import obeys_the_laws
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.simulation.run import Run
from tests.families import chains, course_chains

COUNTS = ("E[N1]", "E[N2]", "sd[L]", "P[L=0]", "P[N1=1]", "P[L>1]", "P[L>2]", "P[N2>1]", "P[L>4]")


def _polling(load, shares, services, most=13, **keys):
    means = np.array([each["mean"] for each in services])
    rates = (load * np.array(shares) / (means @ shares)).tolist()
    table = {"family": "polling", "arrival_rates": rates, "service": services, **keys}
    chain = chains.polling(table, most)
    truths = chain.values(*COUNTS)
    for j, room in enumerate(keys.get("capacities", [math.inf] * len(shares))[:2]):
        admitted = rates[j] * (1 - chain.mean(lambda n, _, j=j, room=room: n[j] == room))
        truths[f"E[W{j + 1}]"] = truths[f"E[N{j + 1}]"] / admitted - means[j]
    return table, truths


def single_buffers(load):
    walks = [{"rate": 200}] * 3
    return _polling(load, [1] * 3, [{"mean": 1}] * 3, bernoulli=[0] * 3, switchover=walks, capacities=[1] * 3)


def table_1(load):
    return _polling(load, [2, 1], [{"mean": 1}, {"mean": 0.5}], 24, bernoulli=[0, 0])


def gated_with_phases(load):
    services, walks = [{"mean": 1, "erlang": 2}, {"mean": 1, "scv": 2}], [{"mean": 0.2}] * 2
    return _polling(load, [2, 1], services, 22, discipline=["gated", "exhaustive"], switchover=walks)


def coupled_processors(load):
    table = {
        "family": "coupled_processors",
        "arrival_rates": [0.625 * load, 0.375 * load],
        "service_rates": [1, 1],
    }
    truths = chains.coupled_processors(table, 24).values(*COUNTS, "corr[N1,N2]")
    return table, truths | {"E[S1]": truths["E[N1]"] / (0.625 * load)}


def priorities(load):
    rates, services = [0.25 * load, 0.75 * load], [{"mean": 1}] * 2
    table = {"family": "queue", "arrival_rates": rates, "service": services, "preemptive": False}
    truths = course_chains.station(table, 24)[0]
    return table, truths | {f"P[L>{k}]": load ** (k + 1) for k in (1, 2, 4)}


def shortest_of_three(load):
    table = {"family": "shortest_queue", "arrival_rate": 3 * load, "service_rates": [1, 1, 1]}
    truths = chains.shortest_queue(table, 15).values(*COUNTS)
    return table, truths | {"E[W]": truths["E[N1]"] / load - 1}


def eight_in_series(load):
    """The queues are independent and geometric."""
    loads = load / np.linspace(1, 2, 8)
    table = {
        "family": "network",
        "arrivals": [{"rate": load}],
        "service_rates": (load / loads).tolist(),
        "routing": np.eye(8, k=1).tolist(),
    }
    truths = {"P[L=0]": np.prod(1 - loads), "sd[L]": math.sqrt((loads / (1 - loads) ** 2).sum())}
    for j in (1, 4, 8):
        each = loads[j - 1]
        truths |= {f"E[N{j}]": each / (1 - each), f"E[Q{j}]": each**2 / (1 - each), f"P[N{j}>2]": each**3}
    return table, truths


MODELS = (
    single_buffers,
    table_1,
    gated_with_phases,
    coupled_processors,
    priorities,
    shortest_of_three,
    eight_in_series,
)


class Claim(NamedTuple):
    measure: str
    truth: float
    value: float
    # Infinite if the run claims nothing.
    error: float

    @property
    def miss(self):
        """In units of the stated error."""
        return abs(self.value - self.truth) / self.error


def claims(make, load, seeds, events, sigmas):
    """For each number of standard errors in `sigmas`, a list of what each seed's run says of each measure."""
    table, truths = make(load)
    model, found = model_from_dict(table), {each: [] for each in sigmas}
    measures = {
        name: model.measure(name)
        for name, truth in truths.items()
        if truth > 0 and model.measure(name).tallies
    }
    tallies = {*map(length, model.groups), *(tally for each in measures.values() for tally in each.tallies)}
    for seed in seeds:
        with np.errstate(all="ignore"):
            run = Run(model.rule(model.load), model.load, tallies, seed, Clock(1e9), rich=False)
            run.go_on(math.inf, events)
            sample = run.sample()
            sound = sample.independent_looks >= 100 and obeys_the_laws(model, sample)
            for each, listed in found.items():
                for name, measure in measures.items():
                    value, error = sample.interval(measure, each)
                    listed.append(Claim(name, truths[name], value, error if sound else math.inf))
    return found
