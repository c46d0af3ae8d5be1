"""Refuse a misspelt or missing keyword argument with the message that a model file would get."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import BadKeyword

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _named(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [
        p.name for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD) and p.name != "self"
    ]


def _refuse_unknown(given: Collection[str], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            raise BadKeyword(f"{key}: there is no such keyword. {fields.suggestion(key, known)}", key)


def checks_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A decorator for the library's public functions."""
    known = _named(function)

    @functools.wraps(function)
    def checked(*unnamed: _Arguments.args, **given: _Arguments.kwargs) -> _Result:
        _refuse_unknown(given, known)
        return function(*unnamed, **given)

    return checked


def check_constructor(family: type, unnamed: Sequence[Any], given: Mapping[str, Any]) -> None:
    # A constructor may pass keywords on to that of the class which it extends.
    constructors = [vars(each)["__init__"] for each in family.__mro__[:-1] if "__init__" in vars(each)]
    known = [name for constructor in constructors for name in _named(constructor)]
    _refuse_unknown(given, known)
    own = inspect.signature(constructors[0])
    try:
        own.bind_partial(None, *unnamed)
    except TypeError:
        raise BadKeyword(f"Give each value with its key, as in {family.__name__}({known[0]}=...).") from None
    for key, p in own.parameters.items():
        if p.kind is p.KEYWORD_ONLY and p.default is p.empty and key not in given:
            raise BadKeyword(f"{key}: this key is missing. Add it.", key)
