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


def _series_will_do(solved: Solved, name: str, loads: Sequence[float]) -> bool:
    """Whether the stored coefficients are the answer that was promised, with no new solve."""
    request, one_expansion, onset = (
        solved.request,
        solved.series.one_expansion,
        solved.model.measure(name).onset,
    )
    if solved.model.measure(name).shown_as and not request.series_only:
        curve, tried = (
            solved.curve(name, loads),
            [load for each in solved.solves for load in each.request.loads or ()],
        )
        return all(
            status == "converged" or (status == "approximate" and method == "simulation" and load in tried)
            for load, status, method in zip(loads, curve.statuses, curve.methods, strict=True)
        )
    if request.points or (one_expansion and (request.terms or name in solved.aimed_measures or not onset)):
        return True
    reached = one_expansion and max(each.terms for each in solved.solves) >= 2 * onset
    # A simulation tallies the same whatever it aims at, so another at these loads would take as long and gain nothing.
    simulated = any(
        set(loads) <= set(each.request.loads or [solved.model.load])
        and any(method.name == "simulation" for method in each.stand_ins)
        for each in solved.solves
    )
    good = {"converged", "approximate"} if reached or simulated else {"converged"}
    return set(solved.curve(name, loads).statuses) <= good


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
            insist or not _series_will_do(solved, name, loads)
        )

    wanted = tuple(filter(lacking, names))
    if not wanted:
        return None
    if not loads:
        return replace(first, measures=wanted)
    # Where each load takes a solve of its own, the usual measures come along at no cost.
    measures = wanted if solved.series.one_expansion and not insist else usual
    positive = tuple(load for load in loads if load > 0)
    return replace(first, loads=positive, measures=measures, whole_curve=insist and first.whole_curve)
