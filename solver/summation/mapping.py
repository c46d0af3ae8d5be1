"""The change of variable that makes a series converge (Blanc 1990, section 3)."""

from dataclasses import dataclass

from psa_explorer.solver.base.arrays import Floats


@dataclass(frozen=True)
class Mapping:
    """The bilinear mapping x = centre + aθ/(1 − bθ).

    A series in x converges only as far as its nearest singularity, and in a queueing model that often lies on the
    negative axis, close to 0. Blanc's θ = (1 + G)x/(1 + Gx) keeps 0 and 1 in place and sends x = −1/G to infinity.
    The unit disc in θ is the disc in x from −1/(1 + 2G) to 1, so a larger G leaves more singularities outside.

    The mapping is exact: it changes how fast a series converges, and not its sum. It fails for a singularity in
    the disc over [0, 1], which no G can leave out. And a large G crowds every load towards θ = 1, where the series
    needs more terms and its last ones sink into rounding.

    A pole at x = −0.2 stops the plain series short of load 0.8. With G = 2 it lies further out than that load:

    >>> mapping = Mapping.infinite(2)
    >>> round(mapping.theta(-0.2), 3), round(mapping.theta(0.8), 3)
    (-1.0, 0.923)
    """

    a: float
    b: float
    centre: float = 0.0

    @staticmethod
    def infinite(G: float) -> "Mapping":
        """Blanc 1990, (3.1): [0, 1] onto itself."""
        return Mapping(1 / (1 + G), G / (1 + G))

    @staticmethod
    def finite(G: float, centre: float = 0.0) -> "Mapping":
        """Blanc 1990, (7.1), with C = 1/G: [0, ∞) onto [0, 1). G = 0 is the plain series in x."""
        return Mapping(1 / G, 1.0, centre) if G else Mapping(1.0, 0.0, centre)

    @property
    def G(self) -> float:
        return float(f"{self.b / self.a:.14g}")

    def theta(self, x: Floats) -> Floats:
        return (x - self.centre) / (self.a + self.b * (x - self.centre))

    def x(self, theta: Floats) -> Floats:
        return self.centre + self.a * theta / (1 - self.b * theta)
