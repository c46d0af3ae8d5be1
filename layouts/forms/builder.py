"""A form while its rows are being added."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import BLANK, Draft, Field, Row, Section
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.models import Model


class Builder:
    """Holds the sections, and the copy of the draft that their fields write to.

    A model file has short forms, such as `service_rates` for a list of exponential times. An editor may write a short
    form out in `draft`, and add a function to `on_finish` that shortens it again after the user's edit.
    """

    def __init__(self, family: type[Model], keys: Mapping[str, Key], draft: Draft) -> None:
        self.draft, self.defaults = draft, family.key_defaults()
        self.sections: list[Section] = []
        self.on_finish: list[Callable[[], object]] = []
        # Called with +1 or -1, after a queue comes or goes.
        self.on_resize: list[Callable[[int], object]] = []
        self._loose: Section | None = None  # the section that takes the next rows outside the table
        self._lists = [each for name, key in keys.items() if key.per_queue for each in (name, *key.covers)]
        self._singular = [each for name, key in keys.items() if key.singular for each in (name, *key.covers)]
        self._write_out(keys)
        lists = [draft[name] for name in self._lists if name in draft]
        if not all(isinstance(each, list) for each in lists):
            raise TypeError("A key that needs an entry for each queue is not a list.")
        self.count = len(lists[0]) if self._lists else 0
        self.table = self._empty_table(family.queue_noun)
        self._queue = "class" if family.queue_noun == "Classes" else "queue"

    def add(self, *rows: Row) -> None:
        """Add rows outside the table of queues."""
        if self._loose is None:
            self._loose = self.add_section([])
        self._loose.rows += rows

    def add_section(self, rows: Iterable[Row], title: str = "") -> Section:
        self._loose = None
        self.sections.append(Section(list(rows), title))
        return self.sections[-1]

    def add_to_table(self, row: Row) -> None:
        """Add a row with a field for each queue. The table stands where its first row is added."""
        if not self.table.rows:
            self._loose = None
            self.sections.append(self.table)
        self.table.rows.append(row)

    def cells(self, id: str, label: str, make: Callable[[str, str, int], Field]) -> list[Field]:
        """The field `make(id, label, j)` for each queue j. The queue's number takes the place of "#" in the id."""
        return [
            make(id.replace("#", str(j + 1)), f"{label}, {self._queue} {j + 1}", j) for j in range(self.count)
        ]

    def numbers_in(self, entries: Sequence[Any], name: str, id: str, label: str) -> list[Field]:
        """The number `name` in each queue's entry, or no fields at all if no entry has one."""
        has = [isinstance(entry, dict) and name in entry for entry in entries]
        cells = self.cells(
            id, label, lambda id, label, j: f.number(id, label, entries[j], name) if has[j] else BLANK
        )
        return cells if any(has) else []

    def optional_table(self, owner: Draft, name: str) -> Draft:
        """The table `owner[name]`. It is made if it is missing, and left out of the file if it stays empty."""
        table: Draft = owner.setdefault(name, {})
        self.on_finish.append(lambda: None if owner.get(name) else owner.pop(name, None))
        return table

    def finish(self) -> Draft:
        """The edited draft, with its short forms put back."""
        for shorten in self.on_finish:
            shorten()
        for name in self._singular:
            if self.count == 1 and name in self.draft:
                self.draft[name.removesuffix("s")] = self.draft.pop(name)[0]
        return self.draft

    def _write_out(self, keys: Mapping[str, Key]) -> None:
        """Give each key that has a column for each queue a list, whatever form the file has."""
        draft, count = self.draft, 0
        for name, key in keys.items():
            if key.long_form_of and name in draft:
                draft[key.long_form_of] = [law.get("rate") or 1 / law["mean"] for law in draft.pop(name)]
        for name in self._singular:
            if name.removesuffix("s") in draft:
                draft[name] = draft.pop(name.removesuffix("s"))
            if name in draft:
                if not isinstance(draft[name], list):
                    draft[name] = [copy.deepcopy(draft[name]) for _ in range(count or 1)]
                count = count or len(draft[name])

    def _empty_table(self, noun: str) -> Section:
        one, count = "class" if noun == "Classes" else noun.lower()[:-1], self.count
        buttons = [
            f.button("fewer", "−", f"Remove the last {one}", lambda: self._resize(-1), off=count <= 1),
            f.button("more", "+", f"Add a {one}", lambda: self._resize(1), off=count >= limits().queues),
        ]
        return Section([], columns=[str(j + 1) for j in range(count)], count=Row(noun, [], buttons))

    def _resize(self, step: int) -> None:
        """Add a copy of the last queue, or remove the last queue."""
        self.count += step
        for name in self._lists:
            if values := self.draft.get(name):
                self.draft[name] = [*values, copy.deepcopy(values[-1])] if step > 0 else values[:-1]
        for adjust in self.on_resize:
            adjust(step)
