"""Numbers of about 32 digits, each the sum of two floats (Dekker's arithmetic, with fused multiply-add)."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from psa_explorer.solver.base.kernels import inner

Pair = tuple[float, float]


@intrinsic
def fma(context: Any, x: Any, y: Any, z: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fma(*args)

    return types.float64(types.float64, types.float64, types.float64), generate


@inner
def _normal(high: float, low: float) -> Pair:
    total = high + low
    return total, low - (total - high)


@inner
def add(xh: float, xl: float, yh: float, yl: float) -> Pair:
    total = xh + yh
    part = total - xh
    return _normal(total, (xh - (total - part)) + (yh - part) + (xl + yl))


@inner
def multiply(xh: float, xl: float, yh: float, yl: float) -> Pair:
    product = xh * yh
    return _normal(product, fma(xh, yh, -product) + (xh * yl + xl * yh))


@inner
def reciprocal(xh: float, xl: float) -> Pair:
    guess = 1 / xh
    return _normal(guess, (fma(-xh, guess, 1.0) - xl * guess) * guess)
