"""The Compare tab: pinned models, sweeps, targets, and the search for a schedule."""

from typing import ClassVar

from psa_explorer.app.tabs.base import Sections
from psa_explorer.app.tabs.optimising import Optimising
from psa_explorer.app.tabs.pins import Pins
from psa_explorer.app.tabs.sweeping import Sweeping
from psa_explorer.app.tabs.targets import Targets


class CompareTab(Sections):
    kept: ClassVar = {"section": "compare"}
    sections = (
        ("pins", "Pinned models", Pins),
        ("sweep", "Sweep", Sweeping),
        ("target", "Meet a target", Targets),
        ("optimise", "Optimise", Optimising),
    )
