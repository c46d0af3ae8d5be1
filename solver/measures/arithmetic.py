"""Arithmetic on measures, such as E[orbit + busy] / rate[done]."""

import math
import re
from collections.abc import Callable, Mapping

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.expressions.machine import Expressions
from psa_explorer.solver.expressions.translation import match_name, translate, words_in
from psa_explorer.solver.measures.formula import Measure, Part

_BRACKETED = re.compile(r"[^\W\d][\w.]*\s*\[[^\[\]]*\]")
_LOAD = Measure("load", "load", (Part(lambda c: c.load),))


def arithmetic(
    name: str, text: str, measure: Callable[[str], Measure], parameters: Mapping[str, float]
) -> Measure:
    """Each measure in it keeps its own series and its own error."""
    operands: dict[str, Measure] = {}

    def stand_in(found: re.Match[str]) -> str:
        operands[word := f"measure_{len(operands)}_"] = measure(found[0])
        return word

    source = _BRACKETED.sub(stand_in, text)
    for word in words_in(source):
        if word not in operands and not match_name(word, parameters):
            operands[word] = _LOAD if word.lower() == "load" else measure(word)
    used = list(operands.values())
    if not used:
        raise ModelError("it names no measure. Write one such as E[L].")
    if without := next((each for each in used if each.shown_as), None):
        raise ModelError(
            f"{without.name} has no series, and cannot be part of a formula. Ask for it by itself."
        )
    expression = Expressions(
        [translate("its formula", source.replace("^", "**"), list(operands), parameters)]
    )
    ends = np.cumsum([len(each.parts) for each in used])

    def combine(*parts: Floats) -> Floats:
        values = np.broadcast_arrays(
            *(each.combine(*parts[end - len(each.parts) : end]) for each, end in zip(used, ends, strict=True))
        )
        return expression.at(0, np.column_stack([np.ravel(each) for each in values])).reshape(values[0].shape)

    return Measure(
        name,
        " ".join(text.split()),
        tuple(part for each in used for part in each.parts),
        combine,
        low=-math.inf,
        series_of=used[0].series_of or used[0].name,
        is_mean=all(each.is_mean for each in used),
        algebraic=False,
    )
