"""Solves a model given as a file's table, and holds the answers, with their stated errors, to an oracle's."""

from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import model_from_dict
from psa_explorer.solver.solve import solve


def estimates(table, measures, load=None, **settings):
    model = model_from_dict(table)
    load = model.load if load is None else load
    solved = solve(model, Request(loads=(load,), measures=tuple(measures), **settings))
    return {name: solved.estimate(name, load) for name in measures}


def faults(found, truths, digits=6, oracle_error=1e-10):
    """One line for each estimate that is wrong, has too few digits, or claims an error that it exceeds."""
    lines = []
    for name, truth in truths.items():
        estimate = found[name]
        miss, slack = abs(estimate.value - truth), oracle_error * abs(truth) + 1e-14
        if estimate.status != "converged":
            lines.append(f"{name} is {estimate.status}: {estimate!r}, truth {truth!r}")
        elif not miss <= estimate.error + slack:
            lines.append(f"{name} misses {truth!r} by {miss:.1e}, more than it claims: {estimate!r}")
        elif not miss <= 10 ** (1 - digits) * abs(truth) + slack:
            lines.append(f"{name} has fewer than {digits} digits of {truth!r}: {estimate!r}")
    return lines


def check(table, truths, load=None, oracle_error=1e-10, **settings):
    found = estimates(table, truths, load, **settings)
    lines = faults(found, truths, settings.get("digits", 6), oracle_error)
    assert not lines, "\n".join([*lines, f"model: {table}, load: {load}"])


def check_chain(table, chain, measures, extra=None, **settings):
    """Against a written-out chain, which must have been cut off far enough out to serve as the truth."""
    assert chain.edge < 1e-11, f"the oracle leaves {chain.edge:.0e} at its edge: cut it off further out"
    check(table, chain.values(*measures) | (extra or {}), oracle_error=1e-10 + 1e4 * chain.edge, **settings)


def check_sum(table, weights, total, load=None, **settings):
    """A weighted sum of measures, such as a conservation law."""
    found = estimates(table, weights, load, **settings)
    assert all(estimate.status == "converged" for estimate in found.values()), (found, table)
    value = sum(weight * found[name].value for name, weight in weights.items())
    error = sum(abs(weight) * found[name].error for name, weight in weights.items())
    assert abs(value - total) <= error + 1e-12 * abs(total), (value, total, error, table)
