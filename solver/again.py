"""When a solved model must be solved again, and with what request. The library and the app both ask here."""

from collections.abc import Sequence
from dataclasses import replace

from psa_explorer.solver.base.request import Request
from psa_explorer.solver.solved import Solved


def aimed_loads(solved: Solved, name: str) -> list[float]:
    """The loads at which some solve has sought this measure's digits."""
    return [
        load
        for each in solved.solves
        if name in each.aimed_measures
        for load in each.request.loads or [solved.model.load]
    ]


def _simulated(solved: Solved) -> bool:
    return any(method.name == "simulation" for method in solved.stand_ins)


def _stored_will_do(solved: Solved, name: str, loads: Sequence[float]) -> bool:
    """Whether to answer from what is stored, at loads where no solve has sought this measure's digits."""
    request, measure = solved.request, solved.model.measure(name)
    if request.points or (request.terms and solved.series.one_expansion):
        return True  # the user has chosen the series
    curve = solved.curve(name, loads)
    short = [load for load, status in zip(loads, curve.statuses, strict=True) if status != "converged"]
    if not short:
        return True
    # The measures that were solved for stay instant along a curve, and on many queues, where a solve takes long.
    instant = solved.series.one_expansion and (len(loads) > 1 or solved.model.dimensions > 2)
    if instant and name in solved.aimed_measures and not measure.shown_as:
        return True
    if "unreliable" in curve.statuses:
        return False
    # Where a solve has had to simulate, another would take as long and gain little.
    simulated = {
        load
        for each in solved.solves
        if _simulated(each)
        for load in each.request.loads or [solved.model.load]
    }
    if measure.shown_as or not solved.series.one_expansion:
        return set(short) <= simulated
    # One series serves every load, so if it has gone as far as the time allowed, the same holds at any load.
    exhausted = any(each.stop in ("time", "forecast", "memory") for each in solved.solves)
    return set(short) <= simulated or (exhausted and solved.model.dimensions > 2)


def next_request(
    solved: Solved,
    names: Sequence[str],
    loads: Sequence[float] = (),
    terms: int | None = None,
    insist: bool = False,
) -> Request | None:
    """What must be solved for these measures; None if what is stored will do. Give the result to `with_more`.

    A measure that is not stored is always solved, and so are more `terms`. Digits are sought only at `loads`, only
    once at each, and only where the series cannot be expected to have them, unless the user `insist`s.
    """
    first, names = solved.request, [solved.model.measure(name).name for name in names]
    usual = tuple(dict.fromkeys([*solved.aimed_measures, *names]))
    if terms and all(terms > max(each.terms, each.request.terms or 0) for each in solved.solves):
        return replace(first, terms=terms, measures=usual)

    def lacking(name: str) -> bool:
        if not solved.stores(name):
            return True
        return not set(loads) <= set(aimed_loads(solved, name)) and (
            insist or not _stored_will_do(solved, name, loads)
        )

    wanted = tuple(filter(lacking, names))
    if not wanted:
        return None
    if not loads:
        return replace(first, measures=wanted)
    # The usual measures are solved together, so that a table at a new load takes one solve.
    alone = solved.series.one_expansion and not insist and set(wanted).isdisjoint(solved.aimed_measures)
    measures = wanted if alone else usual
    positive = tuple(load for load in loads if load > 0)
    return replace(first, loads=positive, measures=measures, whole_curve=insist and first.whole_curve)
