"""The editor for a network's arrivals: Poisson streams, a marked arrival process, or a closed population."""

from __future__ import annotations

import contextlib
import copy

import numpy as np

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.builder import Builder
from psa_explorer.layouts.forms.fields import Draft, Row
from psa_explorer.solver.family.keys import Key

_BATCH = "How many customers join each station at once, separated by spaces. A fork to two stations is 1 1."
_KINDS = {
    "poisson": "Poisson streams",
    "process": "Marked Markovian process",
    "modulated": "Start from: busy and quiet spells",
    "round-robin": "Start from: round-robin",
    "renewal": "Start from: Erlang renewal",
    "closed": "None: a closed network",
}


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
    """Close the network: customers who used to leave now return to where the arrivals came in."""
    draft["population"] = 5
    if draft.get("blocking") == "loss":
        del draft["blocking"]
    with contextlib.suppress(TypeError, ValueError, FloatingPointError), np.errstate(all="raise"):
        entering = np.sum([stream["rate"] * np.array(stream["batch"], float) for stream in streams], axis=0)
        routing = np.array(draft["routing"], float)
        routing += np.outer(1 - routing.sum(axis=1), entering / entering.sum())
        draft["routing"] = routing.round(12).tolist()


def _switch_arrivals(draft: Draft, kind: str, count: int) -> None:
    """Change to another kind of arrivals, with the same total rate."""
    if kind == "closed" and "population" in draft:
        return
    streams = _as_poisson(draft, count)
    if draft.pop("population", None) is not None:  # customers who used to return to station 1 now leave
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
        return [
            *rows,
            Row("Population", ["population"], [population], "These customers never leave.", wide=True),
        ]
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


def arrivals(form: Builder, name: str, key: Key) -> None:
    for stream in _streams(form.draft):
        stream.setdefault("batch", [1] + [0] * (form.count - 1))

    def resize_batches(step: int) -> None:
        for stream in _streams(form.draft):
            stream["batch"] = [*stream["batch"], 0][: form.count]

    form.on_resize.append(resize_batches)
    form.add_section(_arrival_rows(form.draft, form.count), key.label)
