"""An estimate's error and status, in words."""

from __future__ import annotations

from psa_explorer.solver.results.estimate import Estimate, believed, rounded_up

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def error_text(value: float, error: float | None) -> str:
    """The error of the value as it is shown, its rounding included; to one digit, and rounded up."""
    if error is None:
        return ""
    rounded = rounded_up(max(error + abs(float(believed(value, error)) - value), 1e-300))
    if 1e-4 <= rounded < 1e5:
        return f"± {rounded:g}"
    digit, power = f"{rounded:.0e}".split("e")
    return f"± {digit}×10{str(int(power)).translate(_SUPERSCRIPTS)}"


def status_sentence(estimate: Estimate, digits: int) -> str:
    asked = f"the {digits} digits" if digits > 1 else "the digit"
    return estimate.note or f"The truth should lie within this error, which gives {asked} asked for."
