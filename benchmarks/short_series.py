"""Seeded models with short series, and true values that owe nothing to the fitted error rule.

| Group | Models | Terms | True values |
|---|---|---|---|
| three | three queues, every family | 14 to 48 | a far longer series |
| two | two queues; a third are stiff, and one series in four has a bad G | 9 to 120 | a far longer series |
| four | four queues, or up to 16 like ones that the shortest joins | 9 to 30 | a far longer series |
| exact | 4 to 10 queues: exhaustive and gated polling, Jackson networks | 9 to 30 | formulas |
| simulated | 5 to 8 unlike queues | 9 to 30 | plain_simulator.c |

The doubt in a long series is its error by the cautious rule.
"""

import math
import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.corpus import FAMILIES, Draw, Keys, Truths
from benchmarks.plain_simulator import batch_means
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.methods.builder import SeriesBuilder
from psa_explorer.solver.methods.goals import Goal, until_it_has
from psa_explorer.solver.methods.problem import Problem, posed
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.results.evaluation import Evaluator
from tests.families import closed_forms

GROUPS = ("three", "two", "three", "exact", "three", "two", "four", "three", "two", "simulated")
_TERMS = {"three": (14, 48), "two": (9, 60), "four": (9, 30), "exact": (9, 30), "simulated": (9, 30)}
_EXTRA = ("sd[L]", "P[N1>3]", "E[N2^3]")
_SERIES_PER_MODEL = 4
# The long series stops at these terms, unless its states stop it sooner.
_LONGEST = {"three": 110, "two": 240, "four": 90}
_SIMULATED_ARRIVALS, _STANDARD_ERRORS = 1e7, 4


@dataclass(frozen=True)
class Sample:
    """Short series of one model, and for each load the truths that they are held against."""

    seed: int
    group: str
    keys: Keys
    limit: float
    series: list[Expansion]
    truths: dict[float, Truths]


def _many_queues(draw: Draw, group: str) -> Keys:
    s = draw.queues
    if group == "exact" and draw.pick(True, False, False, False):
        routing = draw.random.dirichlet(np.ones(s), s) * draw.between(0.2, 0.8) * (1 - np.eye(s))
        arrivals = [{"rate": draw.between(0.2, 1), "batch": row} for row in np.eye(s, dtype=int).tolist()]
        service = [{"rate": rate} for rate in draw.rates()]
        return {"family": "network", "arrivals": arrivals, "service": service, "routing": routing.tolist()}
    if group == "exact":
        keys = draw.polling() | {"family": "polling", "order": "cyclic"}
        return keys | {"discipline": [draw.pick("exhaustive", "exhaustive", "gated") for _ in range(s)]}
    family = draw.pick("polling", "polling", "longest_queue", "coupled_processors", "shortest_queue")
    if family == "shortest_queue":
        return {"family": family, "arrival_rate": 1, "service_rates": draw.rates()}
    if family == "polling":
        stay = [draw.pick(0, 0, 0, draw.between(0.1, 0.9), 1) for _ in range(s)]
        return {"family": family, "bernoulli": draw.pick([0] * s, stay), **draw.streams()}
    own = {"preemptive": True} if family == "longest_queue" else {}
    return {"family": family, **getattr(draw, family)(), **own}


def _keys(draw: Draw, group: str) -> Keys:
    draw.queues = {
        "three": 3,
        "two": 2,
        "four": 4,
        "exact": draw.pick(4, 5, 6, 7, 8, 10),
        "simulated": draw.pick(5, 6, 7, 8),
    }[group]
    if group in ("exact", "simulated"):
        return _many_queues(draw, group)
    family = draw.pick(*FAMILIES)
    if (group, family) == ("four", "birth_death"):
        return {"family": "shortest_queue", "arrival_rate": 1, "service_rates": [1] * draw.pick(6, 9, 12, 16)}
    return {"family": family, **getattr(draw, family)()}


def _exact(model: Model, load: float) -> Truths:
    keys = model.to_dict()
    if model.family == "polling":
        rates = np.array(keys["arrival_rates"])
        means = np.array([time["mean"] for time in keys["service"]])
        rates *= load / (rates @ means)
        waits = closed_forms.branching_polling(
            rates, keys["service"], keys["discipline"], keys.get("switchover")
        )
        values = {f"E[W{j + 1}]": wait for j, wait in enumerate(waits)}
        values["E[L]"] = rates @ (waits + means)
    else:
        external = [stream["rate"] for stream in keys["arrivals"]]
        flows = np.linalg.solve(np.eye(model.queues) - np.array(keys["routing"]).T, external)
        busy = flows / [time["rate"] for time in keys["service"]]
        busy *= load / busy.max()
        values = {f"E[N{j + 1}]": rho / (1 - rho) for j, rho in enumerate(busy)}
        values["E[L]"] = sum(values.values())
    return {name: (float(value), 1e-11 * value) for name, value in values.items()}


def _simulated(model: Model, load: float) -> Truths:
    keys = model.to_dict()
    key = "arrival_rate" if model.family == "shortest_queue" else "arrival_rates"
    arrival, service = np.array(keys[key]) * load / model.load, np.array(keys["service_rates"])
    means = batch_means(keys | {key: arrival.tolist()}, _SIMULATED_ARRIVALS)
    if model.family != "shortest_queue":
        # The mean work is that of M/G/1. A batch that holds too much of it has too many in every queue.
        excess = means @ (1 / service) - (arrival / service**2).sum() / (1 - load)
        means = means - np.outer(excess, np.polyfit(excess, means, 1)[0])
    columns = {f"E[N{j + 1}]": column for j, column in enumerate(means.T)} | {"E[L]": means.sum(axis=1)}
    return {
        name: (float(column.mean()), float(_STANDARD_ERRORS * column.std(ddof=1) / np.sqrt(len(means))))
        for name, column in columns.items()
    }


def _grown(problem: Problem, scale: float, states: float, terms: int) -> Expansion:
    """So many terms, or the first stage to pass so many states."""
    goal = Goal(problem.clock.seconds, until_it_has(states), most_terms=terms)
    return problem.builder(scale).run([goal])[0]


def _from_long_series(problem: Problem, expansion: Expansion, load: float) -> Truths:
    evaluator = Evaluator(problem.model, expansion, problem.stability_limit, cautious=True)
    found = {measure.name: evaluator.best(measure, np.array([load])) for measure in problem.measures}
    return {name: (float(each.values[0]), float(each.errors[0])) for name, each in found.items()}


def sample(seed: int, states: float = 2.5e5) -> Sample:
    group = GROUPS[seed % len(GROUPS)]
    draw = Draw(seed, "stiff" if group == "two" and seed % 3 == 0 else "ordinary")
    keys = _keys(draw, group)
    model = model_from_dict(keys)
    names = tuple(dict.fromkeys([*model.default_measures(), *_EXTRA]))
    # Typed rates have their stability limit estimated, in a third of this time. It sets only the scale of the series.
    problem = posed(model, Request(loads=(0.01,), measures=names, max_seconds=1.5))
    problem = replace(problem, clock=Clock(300))
    limit, spans = problem.stability_limit, model.variable.spans_loads
    top = min(limit, 1) if model.stability_limit else 1  # the typed rates are stable below load 1
    low, high = (0.2, 0.99) if group == "two" else (0.5, 0.95)
    # One load from each of equal bands. A series in γ serves one load only, and a simulation is slow.
    edges = np.linspace(low, high, 1 + (1 if not spans else 2 if group == "simulated" else 4))
    loads = (top * draw.random.uniform(edges[:-1], edges[1:])).round(4).tolist()
    scale = loads[0] if not spans else limit if limit < math.inf else 2.0

    fewest, most = _TERMS[group]
    by_formula = {"exact": _exact, "simulated": _simulated}.get(group)
    try:
        longest = _grown(problem, scale, states, _LONGEST.get(group, most))
    except ModelError:  # too large for any useful series
        return Sample(seed, group, keys, limit, [], {})
    most = min(most, longest.terms if by_formula else longest.terms * 2 // 3)
    series = []
    for terms in draw.random.integers(fewest, most + 1, _SERIES_PER_MODEL if most >= fewest else 0).tolist():
        if by_formula:
            series.append(longest.truncated(terms))
            continue
        G = draw.pick(0, 0, 10, 50) if group == "two" and not series else None
        builder = SeriesBuilder(model, scale, problem.tallies, problem.clock, terms, G)
        series.append(builder.run([Goal(problem.clock.seconds)])[0])
    if group == "two" and longest.terms > 2 * most:
        series += [
            longest.truncated(terms) for terms in draw.random.integers(most, longest.terms // 2 + 1, 2)
        ]
    truths = {
        load: by_formula(model, load) if by_formula else _from_long_series(problem, longest, load)
        for load in loads
    }
    return Sample(seed, group, keys, limit, series, truths)


def stored_sample(seed: int, folder: Path) -> Sample:
    file = folder / f"{seed}.pickle"
    if not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(sample(seed)))
    return pickle.loads(file.read_bytes())
