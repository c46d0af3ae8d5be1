"""The examples as a page meets them: their menu, and when a model is, or stops being, one of them."""

from __future__ import annotations

import functools
from typing import Any

from psa_explorer.assets import GROUPS, RETIRED, examples
from psa_explorer.model_file import load_model
from psa_explorer.solver.models import FAMILIES, Model

Draft = dict[str, Any]

#: Starts the menu's key for a family that has no example.
NEW = "new:"
_LABEL = ("name", "description")


@functools.cache
def example_model(key: str) -> Model:
    return load_model(next(example.path for example in examples() if example.key == key))


@functools.lru_cache(1)
def example_menu(families: tuple[str, ...]) -> dict[str, dict[str, str]]:
    """For each group, the examples' keys by their names."""
    groups: dict[str, dict[str, str]] = {title: {} for title in GROUPS}
    leading = {words[0] for words in GROUPS.values()}
    for example in sorted(examples(), key=lambda each: each.key not in leading):
        if example.key not in RETIRED:
            groups.setdefault(example.group, {})[example.name] = example.key
    for family in families:
        if all(example.family != family for example in examples()):
            title = FAMILIES[family].title
            groups.setdefault(title, {})[f"{title}: a new model"] = NEW + family
    return groups


def _without(draft: Draft, *keys: str) -> Draft:
    return {key: value for key, value in draft.items() if key not in keys}


def _label(draft: Draft) -> list[Any]:
    return [draft.get(key) for key in _LABEL]


def _example_labelled(draft: Draft) -> str | None:
    return next((each.key for each in examples() if [each.name, each.description] == _label(draft)), None)


def example_of(draft: Draft) -> str | None:
    """The key of the example that the draft is, whatever digits and time it asks of the solver."""
    key = _example_labelled(draft)
    same = key and _without(draft, "solver") == _without(example_model(key).to_dict(), "solver")
    return key if same else None


def without_example_label(draft: Draft) -> Draft:
    """An example's name and description, with the paper that they cite, are not true of a changed model."""
    return _without(draft, *_LABEL) if _example_labelled(draft) and not example_of(draft) else draft


def as_yours(before: Draft, edited: Draft, yours: Draft | None) -> Draft:
    """The edited draft, without what an example, a lesson or a paper said of the model before the edit."""
    if key := _example_labelled(before):
        # The example's stability limit holds for the example's rates. Left out, it is found from the new ones.
        stated = example_model(key).to_dict().get("stability_limit")
        limit = ["stability_limit"] if edited.get("stability_limit") == stated else []
        return _without(edited, *_LABEL, *limit)
    return edited if yours and _label(before) == _label(yours) else _without(edited, *_LABEL)
