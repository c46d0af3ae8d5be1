"""What the lattice view calls a series' variable, its states and its axes."""

from __future__ import annotations

from psa_explorer.solver.analysis.steps import MOST_STATES, MOST_TERMS, Steps
from psa_explorer.solver.engine.variable import GAMMA, LOAD


def variable(steps: Steps) -> str:
    """The symbol of x."""
    if steps.model.variable is not LOAD:
        return steps.model.variable.symbol
    return "ρ" if steps.scale == 1 else "x"


def expanded_in(steps: Steps) -> str:
    return "θ" if steps.G else variable(steps)


def state_name(steps: Steps, state: int) -> str:
    phase = f" | {steps.phases[state]}" if steps.phases[state] else ""
    return f"({', '.join(map(str, steps.lengths[state]))}{phase})"


def axis_title(steps: Steps, queue: int) -> str:
    model = steps.model
    if model.variables:
        return model.variables[queue]
    if sorting := steps.sorting(queue):
        group = model.group_of(queue)
        word = "short" if (sorting > 0) == (queue == group[0]) else "long"
        if len(group) == 2:
            return f"{word}er queue"
        return f"{'second ' * (queue != group[0])}{'shortest' if sorting > 0 else 'longest'} queue"
    return "customers" if model.queues == 1 else model.with_names(f"queue {queue + 1}")


def meaning(steps: Steps) -> str:
    """What the series is in."""
    x, kind = variable(steps), steps.model.variable
    if kind is GAMMA:
        what = f"γ, which marks arrivals and moves between stations; γ = 1 is the network at load {steps.scale:.4g}"
    elif kind is LOAD:
        what = "the load ρ" if x == "ρ" else f"x = load ÷ {steps.scale:.4g}"
    else:
        what = f"the {kind.name}, from the state in which all is full"
    if steps.G:
        what = f"θ = (1 + G){x}/(1 + G{x}), with G = {steps.G:.4g} and {what}"
    return f"Each state's probability is a power series in {what}."


def remarks(steps: Steps) -> list[str]:
    """What sets this model's lattice apart from a plain one."""
    model = steps.model
    cases = (
        (
            steps.time_changed,
            f"At load 0 this chain does not drain. So the solver leaves the states in which it would stick 1/"
            f"{variable(steps)} times as fast, and corrects for that afterwards. These are that chain's numbers.",
        ),
        (
            steps.phases.any(),
            "The number after a bar is a phase, such as where the server is or how far a service has come. "
            "A cell shows the sum over its phases.",
        ),
        (
            (steps.rates < 0).any(),
            "Moving on has the factor γ, and leaving takes up the rest, 1 − γ. Hence the negative rates.",
        ),
        (model.queues > 2, "A plane holds two lengths, so a cell shows the sum over all the others."),
        (
            any(steps.sorting(group[0]) for group in model.groups),
            "Like queues are stored sorted, so a state stands for all its mirror images together.",
        ),
        (not (model.finite or steps.G), "This is the plain series. Set G by hand to see the series in θ."),
        (model.finite, "This is the series round 0. Further out, the solver adds series round other points."),
        (
            steps.terms < MOST_TERMS,
            f"This view stops at term {steps.terms}, and holds at most {MOST_STATES:,} states. The solver goes on.",
        ),
    )
    return [text for holds, text in cases if holds]
