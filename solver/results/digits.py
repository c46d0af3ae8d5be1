"""How a number with an error is written: no digit that is not believed, and no error smaller than it is."""

import math


def believed(value: float, error: float | None) -> str:
    """The value down to the last decimal place that the error leaves right to one unit."""
    if error is None or not math.isfinite(value + error):
        return "no reliable value"
    if abs(value) <= error:
        return "0"
    if not error and value == round(value) and abs(value) < 1e10:  # such as a percentile of a count
        return f"{value:.0f}"
    lead = math.floor(math.log10(abs(value)))
    place = max(math.ceil(math.log10(2 * error)) if error else -math.inf, lead - 13)
    place = int(min(place, lead))
    if place == lead and error <= 10.0 ** (lead - 1):
        place -= 1  # one digit alone would hide more than the error does
    if -5 <= lead < (10 if place <= 0 else 3):
        return f"{round(value, -place):.{max(-place, 0)}f}"
    return f"{value:.{lead - place}e}"


def rounded_up(error: float) -> float:
    """An error to one significant digit, and never smaller for it."""
    if not error:
        return 0.0
    unit = 10.0 ** math.floor(math.log10(error))
    return float(f"{math.ceil(error / unit - 1e-9) * unit:.0e}")


def trimmed(value: float, error: float, most: int = 10) -> str:
    """The believed digits, and no more than `most` of them."""
    floor = 0.499 * 10.0 ** (math.floor(math.log10(abs(value))) + 1 - most) if value else 0
    return believed(value, max(error, floor))


def shown_error(value: float, error: float, shown: str) -> float:
    """The error of the value as it is shown, which also covers the digits left off."""
    return rounded_up(error + abs(float(shown) - value))


def with_error(value: float, error: float) -> tuple[str, str]:
    """As plain text: ("3.271", "± 7e-04")."""
    shown = believed(value, error)
    return shown, f"± {shown_error(value, error, shown):.0e}".replace("0e+00", "0")


def interval(value: float, half_width: float) -> str:
    """A confidence interval, to the second digit of its half-width."""
    if not half_width:
        return f"{value:.9g}"
    places = min(max(0, 1 - math.floor(math.log10(half_width))), 12)
    return f"{value:.{places}f} ± {half_width:.{places}f}"
