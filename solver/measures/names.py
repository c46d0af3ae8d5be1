"""Read a measure's name, and build its formula from what the model determines."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import cast

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.expressions.translation import match_name, words_in
from psa_explorer.solver.measures import joint, variables
from psa_explorer.solver.measures.arithmetic import arithmetic
from psa_explorer.solver.measures.formula import Count, Duration, Measure, Part, probability
from psa_explorer.solver.measures.measurable import Flow, Measurable
from psa_explorer.solver.measures.of_state import StateFunction, state_measure

_EXAMPLES = ("E[N1]", "sd[L]", "P[N1>3]", "E[W]", "p95[W]", "throughput", "corr[N1,N2]")
_VARIABLE = r"([A-Z])(\d{0,3})"
_WHOLE = r"\d{1,4}"
_NUMBER = r"(?:\d{1,9}\.?\d*|\.\d+)(?:e[-+]?\d\d?)?"
_FLOWS = {
    "throughput": "customers who leave {} served, in a unit of time",
    "busy": "utilisation of {}: the share of the service capacity in use",
    "block": "share of the arrivals to {} that are lost for lack of room",
    "abandon": "share of the arrivals to {} that leave unserved",
}
# As books write them, and as they are known here.
_BOOKS = (
    (r"^([A-Za-z]+|p[\d.]+)\((.*)\)$", r"\1[\2]"),
    (r"^((?:L[QS]?|W[QS]|N|Q)\d*)$", r"E[\1]"),
    (r"\[L(\d+)", r"[N\1"),
    (r"\[[LN]Q", "[Q"),
    (r"\[WQ", "[W"),
    (r"\[WS", "[S"),
    (r"\[(?:LS|N(?![\d(]|=\())", "[L"),
)


def _canonical(name: str) -> str:
    text = re.sub(r"\s+", "", name).upper().replace("≥", ">=").replace("≤", "<=").replace("**", "^")
    words = r"^SD|^VAR|^CORR|^P(?=\d)|^THROUGHPUT|BLOCK|BUSY|ABANDON|(?<=\d)E(?=[-+\d])"
    return re.sub(words, lambda word: word[0].lower(), text)


def _determined(model: Measurable, names: Iterable[str]) -> list[str]:
    """The names among these that the model can answer, so that a message suggests nothing else."""
    found = []
    for name in names:
        with contextlib.suppress(ModelError):
            found += [name] * bool(model.own_measure(name) or _fixed_form(model, name))
    return found


def _examples(model: Measurable) -> str:
    if own := next(filter(model.users_variable, model.count_names()), None):
        names = [form.format(own) for form in ("E[{}]", "sd[{}]", "P[{}>3]", "p95[{}]")]
    else:
        names = _determined(model, _EXAMPLES) + ["E[max(N1,N2)]"] * (model.queues > 1)
    return f"Names look like {', '.join(names[:-1])} or {names[-1]}."


def _refuse_misreadings(typed: str) -> None:
    """Refuse a name that is valid as it stands, but would not mean what its writer meant."""
    if found := re.match(r"p0?(\.\d+) ?([\[(].*)", typed, re.IGNORECASE):
        share, rest = found.groups()
        raise ModelError(
            f"a percentile is written in percent, so ask for p{100 * float(share):.12g}{rest}. "
            f"If you do mean 0{share} percent, write p00{share}{rest}."
        )
    # In P[a, b] the comma means "and", so P[L>1,000] would be the chance that L > 1 and 0.
    if found := re.search(
        r"^[Pp] ?[\[(][^()]*[<>=≤≥] ?(\d+(?:,\d+)+) ?[\])]$|(?<![\w.])(\d+(?:,0\d+)+)", typed
    ):
        raise ModelError(fields.comma_advice(found[1] or found[2]))


def find(model: Measurable, name: str) -> Measure:
    """The measure with this name. A standard measure gets its usual spelling, and an expression keeps the user's."""
    if not isinstance(name, str) or len(name) > 400:
        raise ModelError(f"measure: a measure is a short name. {_examples(model)}", "measure")
    typed = " ".join(name.split())
    try:
        return model.users_measure(typed) or _read(model, typed)
    except ModelError as error:
        if error.key == "measure":  # about a measure within this one
            raise ModelError(
                f"measure {typed}, at {str(error).removeprefix('measure ')}", "measure"
            ) from None
        raise ModelError(f"measure {typed}: {error}", "measure") from None


def _read(model: Measurable, typed: str) -> Measure:
    _refuse_misreadings(typed)
    kind, inside = _form(typed)
    if not any(map(model.users_variable, words_in(inside))):
        usual = canonical = _canonical(typed)
        for pattern, replacement in _BOOKS:
            usual = re.sub(pattern, replacement, usual)
        if found := model.own_measure(usual) or _fixed_form(model, usual.replace("==", "=")):
            return found if found.name == canonical and "/" not in typed else replace(found, name=typed)
        if re.fullmatch(r"W\d*", canonical):
            _variable(model, "W", canonical[1:])  # if the model has no such wait, it says what it has instead
            raise ModelError(
                "a bare W is the wait in some books, and the whole stay in others. Ask for "
                f"E[{canonical}], the wait before service, or for E[S{canonical[1:]}], which includes the service."
            )
    if kind:
        return state_measure(typed, kind, _state_function(model, inside))
    if model.users_variable(typed):
        raise ModelError(f"it is a variable. Ask for its mean, E[{typed}].")
    if re.fullmatch(r"[\w.]*\s*(\[[^\[\]]*\])?", typed):
        raise ModelError(f"this model has no such measure. {_examples(model)}")
    return arithmetic(typed, typed, model.measure, model.parameters)


def _form(typed: str) -> tuple[str, str]:
    """Split a name such as sd[W1] into "sd" and "W1". Both are empty for a name of any other shape."""
    found = re.fullmatch(
        r"(E|sd|var|P|p\d{1,3}(?:\.\d+)?) ?(?:\[([^\[\]]*)\]|\((.*)\))", typed, re.IGNORECASE
    )
    if not found:
        return "", ""
    inside, depth = (found[2] or found[3] or "").strip(), 0
    for place, sign in enumerate(inside):
        depth += (sign == "(") - (sign == ")")
        if depth < 0:
            return "", ""
        if sign == "," and not depth and found[1].upper() == "P":
            return "P", _form(f"P[({inside[:place]}) and {inside[place + 1 :].strip()}]")[1]
    return _canonical(found[1]), inside


def _queue(model: Measurable, index: str) -> int | None:
    return model.queue_numbered(index) if index else None


def _variable(model: Measurable, letter: str, index: str) -> Count | Duration:
    queue = _queue(model, index)
    found = model.variable_named(letter, queue)
    if isinstance(found, Duration):
        return found
    column = model.group_of(queue).index(queue) if queue is not None and found.tally.columns > 1 else 0
    return found._replace(column=column)


def _state_function(model: Measurable, text: str) -> StateFunction:
    counts = {}
    for word in words_in(text):
        own, built_in = model.users_variable(word), re.fullmatch(_VARIABLE, word.upper())
        if own:
            counts[word] = own
        elif match_name(word, model.parameters):
            continue
        elif not built_in:
            raise ModelError(f"this model has no variable {word}. {_examples(model)}")
        elif isinstance(found := _variable(model, *built_in.groups()), Count):
            counts[word] = found
        else:
            forms = [form.format(word.upper()) for form in ("E[{}]", "E[{}^2]", "P[{}>1.5]")]
            raise ModelError(
                f"{word} belongs to a customer, not to the state, so it cannot be part of an expression. Ask for "
                f"it by itself, as in {' or '.join(_determined(model, forms))}."
            )
    if not counts:
        raise ModelError(f"it names no variable. {_examples(model)}")
    return StateFunction(text, counts, model.parameters, model.queues)


def _fixed_form(model: Measurable, name: str) -> Measure | None:
    if found := re.fullmatch(rf"(E|sd|var)\[{_VARIABLE}(?:\^({_WHOLE}))?\]", name):
        kind, letter, index, power = found.groups()
        if kind == "E" or power is None:
            return variables.moment(
                name, kind, int(power or 1), _variable(model, letter, index), letter + index
            )
    if found := re.fullmatch(rf"p(\d{{1,3}}(?:\.\d+)?)\[{_VARIABLE}\]", name):
        percent, letter, index = found.groups()
        return variables.percentile(name, float(percent), _variable(model, letter, index), letter + index)
    if found := re.fullmatch(rf"P\[{_VARIABLE}(=|>=?|<=?)({_NUMBER})(?:/({_NUMBER}))?\]", name):
        letter, index, relation, top, bottom = found.groups()
        if not float(bottom or 1):
            raise ModelError("it divides by zero. Correct the fraction.")
        bound = float(top) / float(bottom or 1)
        return variables.event(name, _variable(model, letter, index), relation, bound, letter + index)
    if found := re.fullmatch(r"corr\[N(\d{1,3}),N(\d{1,3})\]", name):
        return joint.correlation(model, name, *(model.queue_numbered(i) for i in found.groups()))
    if found := re.fullmatch(rf"P\[N=\(({_WHOLE}(?:,{_WHOLE})*),?\)\]", name):
        return joint.all_lengths(model, name, [int(n) for n in found[1].split(",")])
    if found := re.fullmatch(rf"P\[N(\d{{1,3}})=({_WHOLE}),N(\d{{1,3}})=({_WHOLE})\]", name):
        i, j = model.queue_numbered(found[1]), model.queue_numbered(found[3])
        return joint.two_lengths(model, name, i, int(found[2]), j, int(found[4]))
    if found := re.fullmatch(r"(throughput)(\d{0,3})", name) or re.fullmatch(
        r"P\[(busy|block|abandon)(\d{0,3})\]", name
    ):
        return _flow(model, name, cast(Flow, found[1]), _queue(model, found[2]))
    return None


def _flow(model: Measurable, name: str, kind: Flow, queue: int | None) -> Measure:
    formula = model.flow(kind, queue)
    meaning = _FLOWS[kind].format("the system" if queue is None else f"queue {queue + 1}")
    return (
        Measure(name, meaning, (Part(formula),))
        if kind == "throughput"
        else probability(name, meaning, formula)
    )
