"""The Compare tab: pinned models, sweeps, and the search for a schedule."""

from psa_explorer.app.tabs.base import Sections
from psa_explorer.app.tabs.optimising import Optimising
from psa_explorer.app.tabs.pins import Pins
from psa_explorer.app.tabs.sweeping import Sweeping


class CompareTab(Sections):
    key = "compare"
    sections = (
        ("pins", "Pinned models", Pins),
        ("sweep", "Sweep", Sweeping),
        ("optimise", "Optimise", Optimising),
    )
