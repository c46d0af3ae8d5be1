"""Check the values of a model's keys. Each message names the key, the cause and the cure."""

import difflib
import math
import numbers
import re
from collections.abc import Collection, Mapping, Sequence, ValuesView
from decimal import Decimal
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits

# Rates outside this range would overflow in the higher moments.
_SMALLEST, _LARGEST = 1e-15, 1e15
LARGEST_CAPACITY = 30_000

_DECIMAL = r"(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?"
_WRITTEN_NUMBER = re.compile(rf"([-+]?{_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", re.IGNORECASE)
# A number such as 10,000 or 1,250.5.
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?")


def bad(where: str, problem: str) -> ModelError:
    """`where` starts with the key, as in "service, entry 2, mean"."""
    return ModelError(f"{where}: {problem}", where.split(",")[0])


def shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(plain(value))
    return text if len(text) <= 60 else text[:57] + "..."


def plain(value: Any) -> Any:
    """A copy in the types that a model file can hold."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if hasattr(value, "__array__"):  # NumPy's arrays and numbers, and pandas' Series and DataFrame
        array = np.asarray(value)
        return plain(array.tolist()) if array.dtype == object and array.ndim else array.tolist()
    if isinstance(value, list | tuple | range | ValuesView):
        return [plain(entry) for entry in value]
    return float(value) if isinstance(value, numbers.Real | Decimal) and not isinstance(value, int) else value


def number_in(text: str) -> float | None:
    """The number that a text spells, such as "0.5", "1e-3", "1/3" or "inf". None if it spells none.

    >>> number_in(" 3/4 "), number_in("12"), number_in("1,5")
    (0.75, 12, None)
    """
    text = text.strip().replace("\u2212", "-")
    if text.lower() in ("inf", "infinity", "∞"):
        return math.inf
    if not (found := _WRITTEN_NUMBER.fullmatch(text)):
        return None
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return int(text)
    top, bottom = float(found[1]), float(found[2] or 1)
    return top / bottom if bottom else None


def with_numbers(value: Any) -> Any:
    """As `plain`, and each text that spells a number becomes that number."""
    value = plain(value)
    if isinstance(value, dict):
        return {key: with_numbers(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [with_numbers(entry) for entry in value]
    number = number_in(value) if isinstance(value, str) else None
    return value if number is None else number


def comma_advice(written: str, whole: bool = False) -> str:
    """What to tell a user who wrote a comma in a number. It may be a decimal comma, or separate thousands."""
    joined, pointed = written.replace(",", ""), written.replace(",", ".")
    if not THOUSANDS.fullmatch(written):
        cure = "Write one whole number." if whole else f"Write {pointed} with a point."
        return f"{written} looks like a decimal comma. {cure}"
    if whole or pointed.count(".") > 1 or written.endswith(",000"):
        return f"{written} has a comma between its thousands. Write {joined}."
    return f"{written} can be read in two ways. Write {joined}, or {pointed.rstrip('0')} if that is a decimal comma."


def not_a_number(value: Any, whole: bool = False) -> str:
    """A message that says why this is not a number, and what to write instead."""
    written = value.strip() if isinstance(value, str) else ""
    if len(written) < 40 and (re.fullmatch(r"[-+]?\d+,\d+", written) or THOUSANDS.fullmatch(written)):
        return comma_advice(written, whole)
    if whole:
        return f"{shown(value)} is not a whole number. Write one in digits."
    if written.endswith("%") and (percent := number_in(written[:-1])) is not None:
        return f"{shown(value)} is a percentage. Write {percent / 100:.12g}."
    if isinstance(plain(value), list):
        return f"{shown(value)} is a list. Give one number, without brackets."
    return f"{shown(value)} is not a number. Write one such as 0.5 or 1/3."


def real(where: str, value: Any) -> float:
    """A number, or a text that spells one."""
    number = value if isinstance(value, float) else with_numbers(value)
    if isinstance(number, bool) or not isinstance(number, float | int):
        raise bad(where, not_a_number(value))
    if not abs(number) <= _LARGEST:
        raise bad(where, f"{shown(value)} is out of range. Use a finite number up to {_LARGEST:g}.")
    return float(number)


def positive(where: str, value: Any, zero: bool = False) -> float:
    number = real(where, value)
    if number < _SMALLEST and not (zero and number == 0):
        if number > 0:
            raise bad(where, f"{number:g} is too small. Use at least {_SMALLEST:g}, or another unit of time.")
        raise bad(where, f"{number:g} is {'negative' if number else 'zero'}. Use a positive number.")
    return number


def share(where: str, value: Any) -> float:
    number = real(where, value)
    if not 0 <= number <= 1:
        raise bad(where, f"{number:g} is not a probability. Use a number from 0 to 1.")
    return number


def whole(where: str, value: Any, low: int, high: int) -> int:
    number = with_numbers(value)
    if isinstance(number, bool) or not isinstance(number, float | int):
        raise bad(where, not_a_number(value, whole=True))
    if not low <= number <= high or number != int(number):
        raise bad(where, f"{shown(number)} is not allowed. Use a whole number from {low} to {high}.")
    return int(number)


def count_or_inf(where: str, value: Any) -> float:
    """A number of servers or of places, which may be infinite."""
    return math.inf if with_numbers(value) == math.inf else whole(where, value, 1, LARGEST_CAPACITY)


def flag(where: str, value: Any) -> bool:
    if not isinstance(plain(value), bool):
        raise bad(where, f"{shown(value)} is not true or false. Write one, unquoted.")
    return bool(value)


def text(where: str, value: Any) -> str:
    if not isinstance(value, str):
        raise bad(where, f"{shown(value)} is not text. Put it in quotes.")
    return value


def choice(where: str, value: Any, options: Collection[str]) -> str:
    word = text(where, value).strip().lower()
    for option in options:
        if word.replace("-", "_").replace(" ", "_") == option:
            return option
    raise bad(where, f"{shown(value)} is unknown. {suggestion(word, options)}")


def suggestion(word: str, options: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(options), 1)
    return f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(options)}."


def entries(where: str, value: Any, queues: int | None = None) -> list[tuple[str, Any]]:
    """A list's entries, each with its place for messages."""
    value = plain(value)
    if not isinstance(value, list) or not value:
        cure = "Give at least one." if value in ([], None) else "Put it in square brackets."
        raise bad(where, f"{shown(value)} is not a list with entries. {cure}")
    if queues is not None and len(value) != queues:
        raise bad(
            where,
            f"its length is {len(value)}, but the model has {queues} queue{'s' * (queues != 1)}. "
            "Give one entry for each queue, and write decimals with a point, not a comma.",
        )
    return [(f"{where}, entry {i + 1}", entry) for i, entry in enumerate(value)]


def per_queue(where: str, value: Any, queues: int | None) -> list[tuple[str, Any]]:
    """As `entries`, but one value stands for all queues."""
    if queues is None or isinstance(plain(value), list):
        return entries(where, value, queues)
    return [(where, plain(value))] * queues


def count_queues(**given: Any) -> int:
    """The number of queues: the length of the first of these keys that holds a list."""
    lists = [pair for pair in given.items() if isinstance(plain(pair[1]), list)]
    where, value = [*lists, *(pair for pair in given.items() if pair[1] is not None), *given.items()][0]
    queues, most = len(entries(where, value)), limits().queues
    if queues > most:
        raise bad(
            where,
            f"{queues} queues are over the limit of {most}. Use fewer, or raise PSA_EXPLORER_MAX_QUEUES.",
        )
    return queues


def rates(where: str, value: Any, queues: int, zero: bool = False) -> Floats:
    found = np.array([positive(place, entry, zero) for place, entry in per_queue(where, value, queues)])
    if not found.any():
        raise bad(where, "all are zero, so nothing happens. Make at least one positive.")
    return found


def weights(value: Any, queues: int) -> Floats:
    return np.ones(queues) if value is None else rates("weights", value, queues)


def capacities(value: Any, queues: int, unbounded: bool = False) -> Floats:
    """Each queue's capacity, or infinity. With `unbounded`, some queues may have a capacity and others none."""
    if value is None:
        return np.full(queues, math.inf)
    return np.array(
        [
            math.inf
            if unbounded and with_numbers(entry) == math.inf
            else whole(place, entry, 1, LARGEST_CAPACITY // queues)
            for place, entry in per_queue("capacities", value, queues)
        ],
        float,
    )


def matrix(where: str, value: Any, size: int | None = None) -> Floats:
    rows = entries(where, value)
    size, most = size or len(rows), limits().phases
    if size > most:
        raise bad(
            where, f"{size} phases are over the limit of {most}. Use fewer, or raise PSA_EXPLORER_MAX_PHASES."
        )
    if len(rows) != size or any(not isinstance(row, list) or len(row) != size for _, row in rows):
        raise bad(
            where, f"it is not a square matrix of size {size}. Give {size} rows of {size} numbers each."
        )
    return np.array(
        [[real(f"{where}, row {i + 1}", entry) for entry in row] for i, (_, row) in enumerate(rows)]
    )


def keyed(where: str, value: Any, allowed: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    """A table with its keys in their usual case. `where` is empty for the file itself."""
    if not isinstance(value, Mapping):
        raise bad(where, f"{shown(value)} is not a table. Write it as {{ {allowed[0]} = ... }}.")
    usual, found = {key.lower(): key for key in allowed}, {}
    prefix = f"{where}, " if where else ""
    for key, entry in value.items():
        name = usual.get(str(key).lower())
        if name is None:
            raise bad(prefix + str(key)[:60], f"there is no such key. {suggestion(str(key), allowed)}")
        if name in found:
            raise bad(prefix + name, "it is given twice. Remove one.")
        found[name] = entry
    for name in required:
        if name not in found:
            raise bad(prefix + name, "this key is missing. Add it.")
    return found


def either(**given: Any) -> str:
    """The one key of two that was given."""
    (one, first), (other, second) = given.items()
    if (first is None) == (second is None):
        if first is None:
            raise bad(one, f"this key is missing. Add {one} or {other}.")
        raise bad(other, f"it says the same as {one}. Remove one of the two.")
    return one if second is None else other
