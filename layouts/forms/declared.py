"""The form that a family's declared keys describe: a column for each queue, and a row for each other key."""

from __future__ import annotations

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import Draft, Row, Section
from psa_explorer.layouts.forms.generic import raw_row
from psa_explorer.solver.family.keys import Common, Key
from psa_explorer.solver.models import Model


def _single(draft: Draft, name: str, key: Key, default: object) -> Row:
    if isinstance(default, bool):
        return Row(key.label, [name], [f.check(name, key.label, draft, name, default)], key.hint)
    return Row(key.label, [name], [f.number(name, key.label, draft, name)], key.hint)


def sections(family: type[Model], draft: Draft) -> list[Section]:
    declared, defaults = family.declared_keys(), family.key_defaults()
    for name, key in declared.items():
        if key.long_form_of and name in draft:
            draft[key.long_form_of] = [law.get("rate") or 1 / law["mean"] for law in draft.pop(name)]
    lists = [name for name, key in declared.items() if key.per_queue]
    count = len(draft[next(name for name in lists if name in draft)])
    columns: list[Row] = []
    above: list[Row] = []
    below: list[Row] = []
    for name, default in defaults.items():
        if name not in declared:
            if name not in Common.__annotations__:
                below.append(raw_row(draft, name, default))
        elif name in lists:
            columns.append(f.declared_list(draft, name, declared[name], count))
        elif not declared[name].long_form_of:
            (below if columns else above).append(_single(draft, name, declared[name], default))
    resized = f.keeping_stable(draft, declared)
    table = f.queue_table(draft, count, lists, columns, noun=family.queue_noun, resized=resized)
    return [Section(above), table, Section(below)]
