"""The form for polling systems."""

from __future__ import annotations

from typing import Any

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.distributions import distribution_rows, service_laws, shorten_service
from psa_explorer.layouts.forms.fields import BLANK, Draft, Field, Row, Section
from psa_explorer.solver.models import Polling

_DISCIPLINES = {"bernoulli": "Bernoulli", "exhaustive": "Exhaustive", "gated": "Gated", "limit": "K-limited"}


def _discipline_rows(rules: list[Any]) -> list[Row]:
    keys = ["discipline", "bernoulli"]

    def choice(j: int) -> Field:
        def edit(name: str) -> None:
            rules[j] = {"bernoulli": {"bernoulli": 0.5}, "limit": {"limit": 2}}.get(name, name)

        name = rules[j] if isinstance(rules[j], str) else next(iter(rules[j]))
        return f.select(f"discipline.{j + 1}", f"Discipline, queue {j + 1}", name, _DISCIPLINES, edit)

    hint = (
        "When the server moves on. Bernoulli: by a coin toss after each service. Exhaustive: when the queue "
        "is empty. Gated: when those it found are served. K-limited: after at most K services."
    )
    rows = [Row("Discipline", keys, [choice(j) for j in range(len(rules))], hint)]
    for name, label, hint in (
        (
            "bernoulli",
            "Chance to stay q",
            "After a service the server stays with this probability, if it can.",
        ),
        ("limit", "Limit K", "The most customers served in one visit."),
    ):
        cells = [
            f.number(f"{name}.{j}", f"{label}, queue {j}", rule, name)
            if isinstance(rule, dict) and name in rule
            else BLANK
            for j, rule in enumerate(rules, start=1)
        ]
        if any(cell is not BLANK for cell in cells):
            rows.append(Row(label, keys, cells, hint))
    return rows


def sections(draft: Draft) -> list[Section]:
    count, declared = len(draft["arrival_rates"]), Polling.declared_keys()
    if "discipline" not in draft:
        draft["discipline"] = [{"bernoulli": q} for q in draft.pop("bernoulli", [0] * count)]
    moves = draft["switchover"] = [
        {} if law.get("mean") == 0 else law for law in draft.get("switchover") or [{} for _ in range(count)]
    ]
    service, service_matrices = distribution_rows(
        service_laws(draft), "service", "Service", "How long one customer of this queue takes."
    )
    switching, switching_matrices = distribution_rows(
        moves, "switchover", "Switch-over", "The time to move on after leaving this queue.", optional=True
    )
    orders = {"cyclic": "Cyclic", "random": "Random"}
    order = f.select(
        "order", "Order of visits", draft.get("order", "cyclic"), orders, lambda o: draft.update(order=o)
    )
    rows = [
        f.declared_list(draft, "arrival_rates", declared["arrival_rates"], count),
        *service,
        *_discipline_rows(draft["discipline"]),
        *switching,
        f.declared_list(draft, "capacities", declared["capacities"], count),
    ]
    lists = ("arrival_rates", "service", "discipline", "switchover", "capacities")
    visits = Row(
        "Order of visits", ["order"], [order], "Which queue comes next.", more=order.value == "cyclic"
    )
    return [
        f.queue_table(draft, count, lists, rows, resized=f.keeping_stable(draft, declared)),
        Section([visits, *service_matrices, *switching_matrices]),
    ]


def tidy(draft: Draft) -> None:
    shorten_service(draft)
    if all(isinstance(rule, dict) and "bernoulli" in rule for rule in draft["discipline"]):
        draft["bernoulli"] = [rule["bernoulli"] for rule in draft.pop("discipline")]
    if any(moves := draft.pop("switchover")):
        draft["switchover"] = [law or {"mean": 0} for law in moves]
