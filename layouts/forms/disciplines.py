"""Editors for the keys that say whom a server serves next."""

from __future__ import annotations

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.builder import Builder
from psa_explorer.layouts.forms.fields import Field, Row
from psa_explorer.solver.family.keys import Key

_DISCIPLINES = {"bernoulli": "Bernoulli", "exhaustive": "Exhaustive", "gated": "Gated", "limit": "K-limited"}
_NUMBERS = (
    ("bernoulli", "Chance to stay q", "After a service the server stays with this probability, if it can."),
    ("limit", "Limit K", "The most customers served in one visit."),
)


def disciplines(form: Builder, name: str, key: Key) -> None:
    """A file has the short form `bernoulli`, a list of probabilities, if every queue has that discipline."""
    draft, keys = form.draft, key.spellings(name)
    if name not in draft:
        draft[name] = [{"bernoulli": q} for q in draft.pop("bernoulli", [0] * form.count)]
    rules = draft[name]

    def menu(id: str, label: str, j: int) -> Field:
        def edit(choice: str) -> None:
            rules[j] = {"bernoulli": {"bernoulli": 0.5}, "limit": {"limit": 2}}.get(choice, choice)

        chosen = rules[j] if isinstance(rules[j], str) else next(iter(rules[j]))
        return f.select(id, label, chosen, _DISCIPLINES, edit)

    def shorten() -> None:
        if all(isinstance(rule, dict) and "bernoulli" in rule for rule in draft[name]):
            draft["bernoulli"] = [rule["bernoulli"] for rule in draft.pop(name)]

    form.add_to_table(Row(key.label, keys, form.cells(f"{name}.#", key.label, menu), key.hint))
    for part, label, hint in _NUMBERS:
        if cells := form.numbers_in(rules, part, f"{part}.#", label):
            form.add_to_table(Row(label, keys, cells, hint))
    form.on_finish.append(shorten)


def priority(form: Builder, name: str, key: Key) -> None:
    """A yes or no that a model of several classes must give, and that means nothing with one class."""
    draft = form.draft
    if form.count > 1:
        form.add(Row(key.label, [name], [f.check(name, key.label, draft, name, False)], key.hint))
    form.on_resize.append(lambda step: draft.setdefault(name, False))
    form.on_finish.append(lambda: draft.pop(name, None) if form.count == 1 else None)
