"""The random choices behind one model and its questions."""

import math
from typing import Any

import numpy as np


def rounded(x: float) -> float:
    return float(f"{x:.3g}")


class Draw:
    """Every model is drawn twice from its seed, the second time `shaken`.

    Shaking moves the load by a few roundings and cuts infinite chains off earlier. How far that moves a true
    value shows how far the value can be trusted.
    """

    def __init__(self, seed: int, shaken: bool = False) -> None:
        self.random, self.shaken = np.random.default_rng(seed), shaken
        # All rates are multiples of this, so it sets the unit of time.
        self.unit = self.pick(1.0, 1.0, self.between(0.01, 100), self.between(1e-6, 1e9))

    def pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        """Uniform on a logarithmic scale, with three digits."""
        return rounded(math.exp(self.random.uniform(math.log(low), math.log(high))))

    def whole(self, low: int, high: int) -> int:
        return round(self.between(low, high))

    def rate(self, spread: float = 3) -> float:
        return rounded(self.unit * self.between(1, spread))

    def shares(self, count: int, spread: float = 5) -> list[float]:
        weights = [self.between(1, spread) for _ in range(count)]
        return [weight / sum(weights) for weight in weights]

    def load(self, most: float = 0.999) -> float:
        """Light, moderate or heavy. If `most` is above 1, also overload up to `most`."""
        loads = [self.between(0.01, 0.3), self.between(0.3, 0.9), round(1 - self.between(0.001, 0.2), 4)]
        load = self.pick(*loads, self.between(1, most) if most > 1 else self.between(0.5, 0.95))
        return self.shake(load if load <= most else self.between(most / 2, most))

    def shake(self, load: float) -> float:
        return load * (1 + 1e-15) if self.shaken else load

    def depth(self, decay: float, digits: int = 32) -> int:
        """Where to cut off a tail that falls by the factor `decay` with each customer."""
        return int((0.9 if self.shaken else 1) * (10 - digits / math.log10(decay)))

    def chance(self) -> float:
        """How rare an event to ask about."""
        return self.pick(self.between(0.05, 0.9), self.between(1e-4, 0.1), self.between(1e-12, 1e-4))

    def percent(self) -> float:
        return self.pick(50, 75, 80, 90, 95, 95, 99, 99, 99.9, 99.99)
