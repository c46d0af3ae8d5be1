"""Numbers of about 32 digits, each the sum of two floats (Dekker's arithmetic)."""

from psa_explorer.solver.kernels.tracing import Traced, to_pair, two_product

Pair = tuple[Traced, Traced]


def two_sum(x: Traced, y: Traced) -> Pair:
    """The rounded sum, and exactly what the rounding lost (Knuth)."""
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)


def _normal(high: Traced, low: Traced) -> Pair:
    total = high + low
    return total, low - (total - high)


@to_pair
def add(xh: Traced, xl: Traced, yh: Traced, yl: Traced) -> Pair:
    total, lost = two_sum(xh, yh)
    return _normal(total, lost + (xl + yl))


@to_pair
def multiply(xh: Traced, xl: Traced, yh: Traced, yl: Traced) -> Pair:
    product, lost = two_product(xh, yh)
    return _normal(product, lost + (xh * yl + xl * yh))


@to_pair
def reciprocal(xh: Traced, xl: Traced) -> Pair:
    guess = 1 / xh
    nearly_one, lost = two_product(xh, guess)
    return _normal(guess, (xh.constant(1) - nearly_one - lost - xl * guess) * guess)
