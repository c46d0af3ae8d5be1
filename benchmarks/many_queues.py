"""Seeded random models of 4 to 16 unlike queues in heavy traffic."""

from typing import Any

import numpy as np

from psa_explorer.solver.models import Model, model_from_dict

KINDS = (
    "1-limited", "shortest", "network", "mixed polling", "longest", "coupled", "Bernoulli", "gated and exhaustive",
    "Jackson", "K-limited",
)  # fmt: skip


def heavy_case(seed: int) -> tuple[str, Model]:
    """Service rates from 0.5 to 2, arrival rates within 3 to 1, at 0.8 to 0.95 of the stability limit."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    queues, load = (
        int(random.choice([4, 5, 6, 8, 8, 10, 12, 16])),
        float(random.choice([0.8, 0.85, 0.9, 0.9, 0.95])),
    )
    rates, arrivals = 2.0 ** random.uniform(-1, 1, queues), 3.0 ** random.uniform(0, 1, queues)

    def pick(*options: Any) -> Any:
        return options[random.integers(len(options))]

    def keys(speed: float) -> dict[str, Any]:
        streams = {"arrival_rates": (speed * arrivals).tolist(), "service_rates": rates.tolist()}
        if kind == "shortest":
            return {"family": "shortest_queue", "arrival_rate": speed, "service_rates": rates.tolist()}
        if kind in ("network", "Jackson"):
            batches = np.eye(queues, dtype=int).tolist()
            outside = [
                {"rate": speed * rate, "batch": batch} for rate, batch in zip(arrivals, batches, strict=True)
            ]
            return {"family": "network", "arrivals": outside, **own}
        if kind in ("longest", "coupled"):
            return {
                "family": "longest_queue" if kind == "longest" else "coupled_processors",
                **streams,
                **own,
            }
        return {"family": "polling", "arrival_rates": streams["arrival_rates"], **own}

    shaped = [{"mean": 1 / rate} | pick({}, {}, {"erlang": 2}, {"scv": 2}) for rate in rates]
    plain = [{"mean": 1 / rate} for rate in rates]
    own: dict[str, Any] = {}
    if kind in ("network", "Jackson"):
        routing = random.dirichlet(np.ones(queues), queues) * (
            random.random((queues, queues)) < pick(0.25, 1)
        )
        routing *= random.uniform(0.3, 0.7, (queues, 1)) / np.maximum(
            routing.sum(axis=1, keepdims=True), 1e-9
        )
        own = {"service": shaped if kind == "network" else plain, "routing": routing.tolist()}
    elif kind == "longest":
        own = {"preemptive": pick(True, False)}
    elif kind == "coupled":
        own = {"weights": random.uniform(1, 3, queues).tolist()}
    elif kind != "shortest":
        visits = {
            "1-limited": lambda: {"limit": 1},
            "Bernoulli": lambda: {"bernoulli": round(random.random(), 2)},
            "K-limited": lambda: {"limit": pick(2, 3, 5)},
            "gated and exhaustive": lambda: pick("gated", "exhaustive"),
            "mixed polling": lambda: pick(
                "gated", "exhaustive", {"limit": 1}, {"limit": 3}, {"bernoulli": 0.5}
            ),
        }[kind]
        own = {"service": pick(plain, shaped), "discipline": [visits() for _ in rates]}
        if pick(True, False):
            own["switchover"] = [{"mean": random.uniform(0.02, 0.2)} for _ in rates]
    first = model_from_dict(keys(1.0))
    return kind, model_from_dict(keys(load * (first.stability_limit or 1) / first.load))
