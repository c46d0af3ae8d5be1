"""The data that ships with the product: example models, lessons, published values and styles."""

import csv
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent
LESSONS = ROOT / "lessons"
PUBLISHED = ROOT / "published"

# The menu's groups, as a course meets them. Each takes the examples of its families, and those that it names.
# An example that a group names first is listed first.
GROUPS = {
    "One station": ("one-server", "mm1", "queue", "impatient", "slowdown"),
    "Priorities": ("priority", "priority-preemptive"),
    "Networks": ("network",),
    "Blocking and closed networks": ("tandem-blocking", "closed-network"),
    "Parallel queues": ("shortest_queue", "longest_queue", "coupled_processors"),
    "Polling": ("polling",),
    "Assembly": ("service_coupled",),
    "Your own rates": ("birth_death",),
    "Your own rules": ("blank-chain", "rules"),
}
# Not in the menu, but kept as they are for the lessons that name them. "one-server" is M/M/1 with its waiting times.
RETIRED = ("mm1",)


@dataclass(frozen=True)
class Example:
    """A model file, with a line on what it shows. Links and lessons name it by its key."""

    key: str
    family: str
    name: str
    description: str
    path: Path

    @property
    def group(self) -> str:
        named = (
            title for word in (self.key, self.family) for title, words in GROUPS.items() if word in words
        )
        return next(named, "Others")


@cache
def examples() -> tuple[Example, ...]:
    """The examples in the order of their files, `<number>-<key>.toml`."""
    found = []
    for path in sorted((ROOT / "examples").glob("*.toml")):
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        key = path.stem.partition("-")[2]
        found.append(Example(key, table["family"], table["name"], table["description"], path))
    return tuple(found)


def published(name: str) -> list[dict[str, str]]:
    """The rows of `published/<name>.csv`, as text, so that printed figures keep their digits."""
    with (PUBLISHED / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
