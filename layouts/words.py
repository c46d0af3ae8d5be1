"""An estimate's error and status, in words."""

from __future__ import annotations

from solver.estimate import Estimate, rounded_up

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def error_text(error: float | None) -> str:
    """The error to one digit, rounded up, so that it claims no more than the solver does."""
    if error is None:
        return ""
    rounded = rounded_up(max(error, 1e-300))
    if 1e-4 <= rounded < 1e5:
        return f"± {rounded:g}"
    digit, power = f"{rounded:.0e}".split("e")
    return f"± {digit}×10{str(int(power)).translate(_SUPERSCRIPTS)}"


def status_sentence(estimate: Estimate, digits: int) -> str:
    if estimate.status == "converged":
        return f"The stated error leaves at least the {digits} digit{'s' * (digits > 1)} asked for."
    return estimate.note
