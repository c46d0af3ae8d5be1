"""The form for one station: its servers and room, and a column for each priority class."""

from __future__ import annotations

import copy

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.distributions import distribution_rows, mean_of, service_laws, shorten_service
from psa_explorer.layouts.forms.fields import Draft, Row, Section

_LISTS = ("arrival_rates", "service_rates", "service", "patience", "population")
_SINGULAR = {"arrival_rates": "arrival_rate", "service_rates": "service_rate"}


def _write_out(draft: Draft) -> int:
    """Make a list of every key that has an entry for each class. Returns the number of classes."""
    for plural, single in _SINGULAR.items():
        if single in draft:
            draft[plural] = draft.pop(single)
    count = len(draft["arrival_rates"]) if isinstance(draft["arrival_rates"], list) else 1
    for key in _LISTS:
        if key in draft and not isinstance(draft[key], list):
            draft[key] = [copy.deepcopy(draft[key]) for _ in range(count)]
    if "patience" in draft:
        draft["patience"] = [law.get("mean", mean_of(law)) for law in draft["patience"]]
    return count


def sections(draft: Draft) -> list[Section]:
    count = _write_out(draft)
    servers = f.count_or_inf("servers", "Servers", draft, "servers", "1")
    room = f.count_or_inf("capacity", "Capacity", draft, "capacity", "∞")
    station = [
        Row("Servers", ["servers"], [servers], "They share one line. Type inf for a server for everyone."),
        Row("Capacity", ["capacity"], [room], "Room for all, in service too. Who finds it full is lost."),
    ]
    hint = "Customers per unit of time, as a Poisson stream. With a population: of each one outside."
    arrivals = f.per_queue(draft, "arrival_rates", "Arrival rate λ", hint)
    arrivals.keys = ["arrival_rates", "arrival_rate"]
    service, matrices = distribution_rows(
        service_laws(draft), "service", "Service", "How long one service takes."
    )
    service[0].keys = [*service[0].keys, "service_rate"]
    optional = [
        f.optional_per_queue(draft, key, count, label, about, None, "∞")
        for key, label, about in (
            (
                "patience",
                "Patience, mean",
                "A waiting customer leaves after an exponential time with this mean.",
            ),
            (
                "population",
                "Population",
                "A finite source: the customers that there are, inside and outside.",
            ),
        )
    ]

    def resized(step: int) -> None:
        draft.setdefault("preemptive", False)

    rows = [arrivals, *service, *optional]
    for entry in (entry for row in rows for entry in row.fields):
        entry.label = entry.label.replace(", queue ", ", class ")
    interrupts = f.check("preemptive", "Pre-emptive", draft, "preemptive", False)
    about = "Class 1 comes first. If ticked, it also interrupts a service, which resumes later."
    return [
        Section(station),
        f.queue_table(draft, count, _LISTS, rows, noun="Classes", resized=resized),
        Section([Row("Pre-emptive", ["preemptive"], [interrupts], about)] * (count > 1) + matrices),
    ]


def tidy(draft: Draft) -> None:
    shorten_service(draft)
    if "patience" in draft:
        draft["patience"] = [{"mean": mean} for mean in draft["patience"]]
    if len(draft["arrival_rates"]) == 1:
        draft.pop("preemptive", None)
        for key in _LISTS:
            if key in draft:
                draft[_SINGULAR.get(key, key)] = draft.pop(key)[0]
