"""The form for networks: stations, routing, and Poisson streams or a marked arrival process."""

from __future__ import annotations

import contextlib
import copy
import math
from typing import Any

import numpy as np

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.distributions import distribution_rows, service_laws, shorten_service
from psa_explorer.layouts.forms.fields import BLANK, Draft, Row, Section

_BATCH = "How many customers join each station at once, parted by spaces. 1 1 is a fork."
_KINDS = {
    "poisson": "Poisson streams",
    "process": "Marked Markovian process",
    "modulated": "Start from: busy and quiet spells",
    "round-robin": "Start from: round-robin",
    "renewal": "Start from: Erlang renewal",
    "closed": "None: a closed network",
}
_BLOCKING = {"after_service": "Holds its server", "repeat": "Is served again", "loss": "Is lost"}


def _streams(draft: Draft) -> list[Draft]:
    return draft["arrival_process"]["marks"] if "arrival_process" in draft else draft.get("arrivals", [])


def _as_poisson(draft: Draft, count: int) -> list[Draft]:
    """Poisson streams with the batches and the long-run rates of the draft's arrivals."""
    with (
        contextlib.suppress(KeyError, TypeError, ValueError, FloatingPointError),
        np.errstate(invalid="raise"),
    ):
        if "arrivals" in draft:
            return [{"rate": float(s["rate"]), "batch": s["batch"]} for s in draft["arrivals"]]
        marks = [np.array(mark["D"], float) for mark in draft["arrival_process"]["marks"]]
        generator = np.array(draft["arrival_process"]["D0"], float) + sum(marks)
        phases = np.linalg.solve((generator + 1).T, np.ones(len(generator)))
        rates = [float(f"{phases @ d.sum(axis=1):.10g}") for d in marks]
        return [{"rate": r, "batch": mark["batch"]} for r, mark in zip(rates, _streams(draft), strict=True)]
    return [{"rate": 0.5, "batch": [1] + [0] * (count - 1)}]


def _close(draft: Draft, streams: list[Draft]) -> None:
    """Whoever left now comes back, where the arrivals came in."""
    draft["population"] = 5
    if draft.get("blocking") == "loss":
        del draft["blocking"]
    with contextlib.suppress(TypeError, ValueError, FloatingPointError), np.errstate(all="raise"):
        entering = np.sum([stream["rate"] * np.array(stream["batch"], float) for stream in streams], axis=0)
        routing = np.array(draft["routing"], float)
        routing += np.outer(1 - routing.sum(axis=1), entering / entering.sum())
        draft["routing"] = routing.round(12).tolist()


def _switch_arrivals(draft: Draft, kind: str, count: int) -> None:
    """Another kind of arrivals at the same total rate."""
    if kind == "closed" and "population" in draft:
        return
    streams = _as_poisson(draft, count)
    if draft.pop("population", None) is not None:  # a round now ends where it came back to station 1
        for row in draft["routing"]:
            row[0] = 0
    draft.pop("arrivals", None)
    draft.pop("arrival_process", None)
    if kind == "closed":
        return _close(draft, streams)
    if kind == "poisson":
        draft["arrivals"] = streams
        return
    total = sum(stream["rate"] for stream in streams)
    if kind == "round-robin":
        hidden, unit = np.zeros((count, count)), np.eye(count, dtype=int)
        marks = [(unit[j].tolist(), total * np.outer(unit[j], unit[(j + 1) % count])) for j in range(count)]
    else:
        switching, pattern = {
            "process": ([[0]], [[1]]),
            "modulated": ([[0, 0.5], [0.5, 0]], [[1.5, 0], [0, 0.5]]),
            "renewal": ([[0, 2], [0, 0]], [[0, 0], [2, 0]]),
        }[kind]
        hidden = total * np.array(switching)
        marks = [(stream["batch"], stream["rate"] * np.array(pattern)) for stream in streams]
    d0 = hidden - np.diag(hidden.sum(axis=1) + sum(d.sum(axis=1) for _, d in marks))
    draft["arrival_process"] = {
        "D0": d0.round(12).tolist(),
        "marks": [{"batch": batch, "D": d.round(12).tolist()} for batch, d in marks],
    }


def _arrival_rows(draft: Draft, count: int) -> list[Row]:
    marked = "arrival_process" in draft
    keys = ["arrival_process", "D0", "D", "marks", "batch"] if marked else ["arrivals", "batch"]
    streams, noun = _streams(draft), "Mark" if marked else "Stream"
    now = "closed" if "population" in draft else "process" if marked else "poisson"
    closable = now == "closed" or (count > 1 and not any("initial" in law for law in draft["service"]))
    kinds = {key: text for key, text in _KINDS.items() if key != "closed" or closable}
    kind = f.select("arrivals", "Kind of arrivals", now, kinds, lambda k: _switch_arrivals(draft, k, count))
    rows = [Row("Kind", keys, [kind], "A marked process has hidden phases that set the rates.", wide=True)]
    if now == "closed":
        population = f.number("population", "Population", draft, "population")
        return [*rows, Row("Population", ["population"], [population], "They circulate for ever.", wide=True)]
    if marked:
        d0 = f.matrix("D0", "D0", draft["arrival_process"], "D0")
        rows.append(Row("D₀", keys, [d0], "Rates of changes of phase without an arrival.", wide=True))

    def stream_rows(i: int, stream: Draft) -> list[Row]:
        name = f"{noun} {i + 1}"
        batch = f.vector(f"arrivals.{i + 1}.batch", f"{name}: batch", stream, "batch")
        batch.hint = _BATCH
        remove = f.remove_button(
            f"arrivals.{i + 1}.remove", f"Remove {name.lower()}", lambda: remove_stream(i)
        )
        last = [remove] if len(streams) > 1 else []
        if marked:
            rates = f.matrix(f"arrivals.{i + 1}.D", f"{name}: D", stream, "D")
            return [
                Row(f"{name}: batch", keys, [batch, *last], _BATCH, wide=True),
                Row(
                    f"{name}: D", keys, [rates], "Rates of changes of phase that bring this batch.", wide=True
                ),
            ]
        rate = f.number(f"arrivals.{i + 1}.rate", f"{name}: rate", stream, "rate")
        return [Row("Rate, batch", keys, [rate, batch, *last], "Batches per unit of time.", wide=True)]

    def remove_stream(i: int) -> None:
        gone = streams.pop(i)
        if marked:  # its changes of phase still happen, without arrivals
            with contextlib.suppress(KeyError, TypeError, ValueError):
                process = draft["arrival_process"]
                process["D0"] = (
                    (np.array(process["D0"], float) + np.array(gone["D"], float)).round(12).tolist()
                )

    def add_stream() -> None:
        """Split the last stream in two, which changes nothing until the user edits one."""
        key = "D" if marked else "rate"
        with contextlib.suppress(KeyError, TypeError, ValueError):
            streams[-1][key] = (np.array(streams[-1][key], float) / 2).tolist()
        streams.append(copy.deepcopy(streams[-1]))

    for i, stream in enumerate(streams):
        rows += stream_rows(i, stream)
    text = f"Add a {noun.lower()}"
    return [*rows, Row("", [], [f.button("arrivals.add", text, text, add_stream)], wide=True)]


def _station_rows(draft: Draft, laws: list[Draft]) -> tuple[list[Row], list[Row]]:
    counted = (
        "capacities" in draft or "population" in draft or any(law.get("servers") == math.inf for law in laws)
    )
    process = not counted or any("initial" in law for law in laws)
    service, matrices = distribution_rows(
        laws, "service", "Service", "How long one service takes.", process=process
    )
    for law in laws:
        law.setdefault("first", {})
    hint = "The first service of a busy period, if it differs: a set-up time."
    first, first_matrices = distribution_rows(
        [law["first"] for law in laws], "first", "First service", hint, optional=True
    )
    servers = [
        BLANK
        if "initial" in law
        else f.count_or_inf(f"servers.{j}", f"Servers, station {j}", law, "servers", "1")
        for j, law in enumerate(laws, start=1)
    ]
    single = not any("servers" in law for law in laws)
    routing = [
        Row(
            f"Then to station {k + 1}",
            ["routing"],
            [
                f.number(f"routing.{j + 1}.{k + 1}", f"Chance to go from station {j + 1} to {k + 1}", row, k)
                for j, row in enumerate(draft["routing"])
            ],
            "The chance to go there after service. What a column leaves of 1 is the chance to leave.",
        )
        for k in range(len(laws))
    ]
    pool = Row(
        "Servers",
        ["servers"],
        servers,
        "They share the station's queue. Type inf for a delay station.",
        more=single,
    )
    about = (
        "Room at the station, those in service included. An arrival from outside that finds it full is lost."
    )
    room = f.optional_per_queue(draft, "capacities", len(laws), "Capacity", about, math.inf, "∞")
    return [*service, pool, room, *first, *routing], matrices + first_matrices


def _blocking_rows(draft: Draft) -> list[Row]:
    if "capacities" not in draft:
        return []
    kinds = {key: text for key, text in _BLOCKING.items() if key != "loss" or "population" not in draft}
    now = str(draft.get("blocking", "after_service")).strip().lower().replace("-", "_").replace(" ", "_")
    kind = f.select("blocking", "A blocked customer", now, kinds, lambda new: draft.update(blocking=new))
    return [Row("If blocked", ["blocking"], [kind], "What becomes of a customer routed to a full station.")]


def _bypass_last(routing: list[list[Any]], onward: list[Any]) -> None:
    """Whoever went to the last station now goes straight to where that sent them, which is `onward`."""
    with contextlib.suppress(TypeError, ValueError, ZeroDivisionError):
        for row in routing:
            share = row[-1] / (1 - onward[-1])
            row[:] = [round(direct + share * via, 12) for direct, via in zip(row, onward, strict=True)]


def sections(draft: Draft) -> list[Section]:
    laws = service_laws(draft)
    count = len(laws)
    draft["routing"] = draft.get("routing") or [[0] * count for _ in laws]
    for stream in _streams(draft):
        stream.setdefault("batch", [1] + [0] * (count - 1))

    onward = draft["routing"][-1]

    def resized(step: int) -> None:
        """A new station follows the last one, and takes all who left from there."""
        routing = draft["routing"]
        if step < 0 and "population" in draft:
            _bypass_last(routing, onward)
        for row in [*routing, *(stream["batch"] for stream in _streams(draft))]:
            row[:] = [*row, 0][: count + step]
        if "population" in draft:  # nobody may leave
            if step > 0:
                routing[-2] = [0] * count + [1]
            for row in routing:
                if all(map(f.is_number, row)):
                    row[0] = round(max(1 - sum(row[1:]), 0), 12)
        elif step > 0:
            routing[-1] = [0] * (count + 1)
            if all(map(f.is_number, routing[-2])):
                routing[-2][-1] = round(max(1 - sum(routing[-2]), 0), 12)

    rows, matrices = _station_rows(draft, laws)
    return [
        f.queue_table(
            draft, count, ("service", "routing", "capacities"), rows, noun="Stations", resized=resized
        ),
        Section(_blocking_rows(draft) + matrices),
        Section(_arrival_rows(draft, count), title="Arrivals"),
    ]


def tidy(draft: Draft) -> None:
    for law in draft["service"]:
        if not law.get("first"):
            law.pop("first", None)
    shorten_service(draft)
    if all(chance == 0 for row in draft["routing"] for chance in row):
        del draft["routing"]
