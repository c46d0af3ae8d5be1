"""Numbers, errors and statuses, as the app writes them."""

from __future__ import annotations

import math
import re

from psa_explorer.solver.models import Model
from psa_explorer.solver.results.digits import believed, rounded_up, shown_error, trimmed
from psa_explorer.solver.results.estimate import Estimate

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Control characters other than tabs and line ends, and the code points that XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Users' text, made fit for a file. Text pasted from a PDF often holds control characters, which become spaces."""
    return _UNPRINTABLE.sub(" ", text)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def subject(model: Model, what: str = "", load: float | None = None) -> str:
    """What an export is of, such as "M/M/1: E[W] at load 0.8"."""
    name, at = (model.name or model.title)[:60], "" if load is None else f" at load {load:.6g}"
    return f"{name}: {what}{at}" if what else name + at


def raised(power: int) -> str:
    return str(power).translate(_RAISED)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def signed(value: float, digits: int = 4) -> str:
    """A number of any size, to this many significant digits. One below 10,000 keeps its whole part."""
    if not value or 1e-3 <= abs(value) < 9999.5:
        whole = len(f"{abs(value):.0f}")
        return f"{value + 0.0:.{max(digits, whole)}g}".replace("-", "−")
    front, power = f"{value:.{digits - 1}e}".split("e")
    return f"{float(front):g}×10{raised(int(power))}".replace("-", "−")


def small(value: float) -> str:
    """A size, such as an error, rounded up to one digit."""
    if not math.isfinite(value):
        return "∞"
    size = rounded_up(max(abs(value), 1e-300)) if value else 0.0
    digit, power = f"{size:.0e}".split("e")
    return f"{size:g}" if not size or 1e-4 <= size < 1e5 else f"{digit}×10{raised(int(power))}"


def error_text(value: float, error: float | None, shown: str | None = None) -> str:
    """The error of the value as it is shown, by default with all its believed digits."""
    return "" if error is None else f"± {small(shown_error(value, error, shown or believed(value, error)))}"


def digits(estimate: Estimate, most: int = 10) -> str:
    return "unreliable" if estimate.error is None else trimmed(estimate.value, estimate.error, most)


def with_error(estimate: Estimate, most: int) -> tuple[str, str]:
    shown = digits(estimate, most)
    return shown, error_text(estimate.value, estimate.error, shown)


def status_sentence(estimate: Estimate, digits: int) -> str:
    asked = f"the {digits} digits" if digits > 1 else "the digit"
    return estimate.note or f"The truth should lie within this error, which gives {asked} asked for."
