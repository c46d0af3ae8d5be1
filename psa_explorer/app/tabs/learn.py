"""The Learn tab: lessons, and the papers' tables."""

from typing import ClassVar

from psa_explorer.app.tabs.base import Sections
from psa_explorer.app.tabs.lessons import Lessons
from psa_explorer.app.tabs.papers import Papers


class LearnTab(Sections):
    kept: ClassVar = {"section": "learn"}
    sections = (("lessons", "Lessons", Lessons), ("papers", "The papers' tables", Papers))
