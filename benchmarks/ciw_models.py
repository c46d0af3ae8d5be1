"""The benchmark's models in Ciw, and the time that Ciw needs for a given confidence interval."""

import time

import ciw
import numpy as np
from scipy.stats import t as student

BATCHES = 25


def polling(arrival_rates, service_rates):
    """Cyclic 1-limited polling: one node, a class for each queue, and a discipline that goes round."""
    queues, last, chosen = len(arrival_rates), 0, None

    def next_in_cycle(waiting, now):
        nonlocal last, chosen
        # Ciw also asks while the server is busy, so a choice counts only once it has left the line.
        if chosen is not None and chosen not in waiting:
            last = int(chosen.customer_class)
        distance = queues
        for customer in waiting:
            away = (int(customer.customer_class) - last - 1) % queues
            if away < distance:
                chosen, distance = customer, away
                if away == 0:
                    break
        return chosen

    def by_class(rates):
        return {str(j): [ciw.dists.Exponential(float(rate))] for j, rate in enumerate(rates)}

    return ciw.create_network(
        arrival_distributions=by_class(arrival_rates),
        service_distributions=by_class(service_rates),
        number_of_servers=[1],
        service_disciplines=[next_in_cycle],
    )


def shortest_queue(load, servers):
    """Node 1 takes no time, and sends each customer on to the node with the fewest."""
    router = ciw.routing.LoadBalancing(destinations=list(range(2, servers + 2)), tie_break="random")
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(load)] + [None] * servers,
        service_distributions=[ciw.dists.Deterministic(0)] + [ciw.dists.Exponential(1 / servers)] * servers,
        number_of_servers=[float("inf")] + [1] * servers,
        routing=ciw.routing.NetworkRouting(routers=[router] + [ciw.routing.Leave() for _ in range(servers)]),
    )


def mean_times(network, seconds, sojourn, seed=1):
    """Run for about `seconds`. Gives each class's mean wait or sojourn, 95% half-widths, and the time."""
    ciw.seed(seed)
    simulation, horizon, started = ciw.Simulation(network), 0, time.perf_counter()
    while time.perf_counter() - started < seconds:
        horizon += 2000
        simulation.simulate_until_max_time(horizon)
    taken = time.perf_counter() - started
    records = [record for record in simulation.get_all_records() if record.service_time > 0]
    means, half_widths = [], []
    for name in sorted({record.customer_class for record in records}):
        own = sorted(
            (record for record in records if record.customer_class == name), key=lambda r: r.arrival_date
        )
        times = np.array([record.waiting_time + sojourn * record.service_time for record in own])
        batches = np.array(
            [batch.mean() for batch in np.array_split(times, BATCHES + 1)[1:]]
        )  # less a warm-up
        means.append(batches.mean())
        half_widths.append(student.ppf(0.975, BATCHES - 1) * batches.std(ddof=1) / np.sqrt(BATCHES))
    return np.array(means), np.array(half_widths), taken
