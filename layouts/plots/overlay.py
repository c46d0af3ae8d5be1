"""Points from another method, to be laid over the load curve."""

from collections.abc import Sequence
from typing import NamedTuple


class Overlay(NamedTuple):
    """Shown while `measure` is the page's measure. `errors` are half-widths, 0 for no bar."""

    label: str
    measure: str
    loads: Sequence[float]
    values: Sequence[float]
    errors: Sequence[float]
