"""What the x of a model's series stands for."""

from psa_explorer.solver.base.arrays import Floats


class Variable:
    """The load, divided by the `scale` of the series."""

    # As --variable takes it, in words, and on an axis.
    key = name = symbol = "load"
    # Whether one series holds at every load.
    spans_loads = True
    # Whether x = 0 is overload, with every queue full, and x falls as the load rises.
    from_overload = False

    def x(self, loads: Floats, scale: float) -> Floats:
        return loads / scale

    def load_at(self, x: float, scale: float) -> float:
        return x * scale

    def unit(self, scale: float) -> float:
        """The variable as users know it is this multiple of x."""
        return scale


class _ServiceRate(Variable):
    key, name, symbol = "service", "service rate μ", "μ"
    from_overload = True

    def x(self, loads: Floats, scale: float) -> Floats:
        return scale / loads

    def load_at(self, x: float, scale: float) -> float:
        return scale / x if x else float("inf")

    def unit(self, scale: float) -> float:
        return 1.0


class _Gamma(Variable):
    """The γ of van den Hout & Blanc. It is 1 at the load `scale`, and stands for no other load."""

    key, name, symbol = "gamma", "γ", "γ"
    spans_loads = False

    def unit(self, scale: float) -> float:
        return 1.0


LOAD, SERVICE_RATE, GAMMA = Variable(), _ServiceRate(), _Gamma()
