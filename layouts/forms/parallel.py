"""The forms for the families that are a few rates per queue."""

from __future__ import annotations

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import Draft, Row, Section

_LISTS = ("arrival_rates", "service_rates", "weights", "capacities")


def _arrivals(draft: Draft) -> Row:
    return f.per_queue(
        draft, "arrival_rates", "Arrival rate λ", "Customers per unit of time, as a Poisson stream."
    )


def _services(draft: Draft) -> Row:
    if "service" in draft:  # the long form, which these families take only for exponentials
        draft["service_rates"] = [law.get("rate") or 1 / law["mean"] for law in draft.pop("service")]
    return f.per_queue(draft, "service_rates", "Service rate μ", "Services per unit of time, at full speed.")


def _single(draft: Draft, key: str, label: str, hint: str) -> Section:
    return Section([Row(label, [key], [f.number(key, label, draft, key)], hint)])


def shortest_queue(draft: Draft) -> list[Section]:
    services = _services(draft)
    before = list(draft["service_rates"])

    def keep_load(step: int) -> None:
        if all(f.is_number(rate) and rate > 0 for rate in [*before, draft["arrival_rate"]]):
            scaled = draft["arrival_rate"] * sum(draft["service_rates"]) / sum(before)
            draft["arrival_rate"] = float(f"{scaled:.12g}")

    count = len(before)
    hint = "When queues tie for shortest, each is chosen in proportion to its weight."
    weights = f.optional_per_queue(draft, "weights", count, "Weight in ties", hint, 1, "1")
    rows = [services, weights, f.capacities(draft, count)]
    return [
        _single(
            draft, "arrival_rate", "Arrival rate λ", "One Poisson stream; each joins the shortest queue."
        ),
        f.queue_table(draft, count, _LISTS, rows, noun="Servers", resized=keep_load),
    ]


def longest_queue(draft: Draft) -> list[Section]:
    count = len(draft["arrival_rates"])
    rows = [_arrivals(draft), _services(draft), f.capacities(draft, count)]
    switch = f.check("preemptive", "Pre-emptive", draft, "preemptive", True)
    hint = "Whether the server breaks off a service when another queue becomes the longest."
    return [
        f.queue_table(draft, count, _LISTS, rows, resized=f.split_last_stream(draft)),
        Section([Row("Pre-emptive", ["preemptive"], [switch], hint)]),
    ]


def coupled_processors(draft: Draft) -> list[Section]:
    count = len(draft["arrival_rates"])
    hint = "The queues that have customers share the capacity in proportion to their weights."
    weights = f.optional_per_queue(draft, "weights", count, "Weight w", hint, 1, "1")
    weights.more = False
    rows = [_arrivals(draft), _services(draft), weights]
    return [f.queue_table(draft, count, _LISTS, rows, resized=f.split_last_stream(draft))]


def service_coupled(draft: Draft) -> list[Section]:
    room = f.per_queue(
        draft, "capacities", "Capacity", "Room in the queue; an arrival that finds it full is lost."
    )
    hint = "One service takes an item from every queue, and runs only while none is empty."
    return [
        f.queue_table(draft, len(draft["arrival_rates"]), _LISTS, [_arrivals(draft), room]),
        _single(draft, "service_rate", "Service rate μ", hint),
    ]
