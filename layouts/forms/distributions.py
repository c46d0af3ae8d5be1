"""Editors for keys that hold a distribution for each queue, in any of the model file's forms."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms import plain
from psa_explorer.layouts.forms.builder import Builder
from psa_explorer.layouts.forms.fields import BLANK, Draft, Field, Row
from psa_explorer.solver.family.keys import Key

_SHAPES = {"exponential": "Exponential", "erlang": "Erlang", "scv": "Variability c²", "alpha": "Phase type"}
_FORM_KEYS = ("rate", "mean", "erlang", "scv", "alpha", "generator", "initial", "B0", "B1")
_MATRICES = {
    "alpha": (("alpha", "start α", f.vector), ("generator", "generator", f.matrix)),
    "initial": (("initial", "start", f.vector), ("B0", "B₀", f.matrix), ("B1", "B₁", f.matrix)),
}
_SHAPE_NUMBERS = (
    ("erlang", "Erlang phases", "More phases make the time less variable."),
    ("scv", "Variability c²", "The variance divided by the squared mean. An exponential time has 1."),
)
_FIRST = Key("First service", "The first service of a busy period, if it differs, as with a set-up time.")


def _shape_of(law: Draft) -> str:
    return next((key for key in ("initial", "alpha", "erlang", "scv") if key in law), "exponential")


def _mean_of(law: Draft) -> float | None:
    """The mean, or None if a mistake in the entry leaves it without one."""
    with contextlib.suppress(KeyError, TypeError, ValueError, ZeroDivisionError):
        if "alpha" in law:
            times = np.linalg.solve(-np.array(law["generator"], float), np.ones(len(law["alpha"])))
            return float(np.dot(np.array(law["alpha"], float), times))
        return float(law["mean"]) if "mean" in law else 1 / law["rate"]
    return None


def _reshape(law: Draft, shape: str) -> None:
    """Give the distribution another shape, with the same mean."""
    mean = float(f"{_mean_of(law) or 1:.10g}")
    rate = float(f"{1 / mean:.10g}")
    forms: dict[str, Draft] = {
        "exponential": {"mean": mean},
        "erlang": {"mean": mean, "erlang": 2},
        "scv": {"mean": mean, "scv": 2},
        "alpha": {"alpha": [1, 0], "generator": [[-2 * rate, 2 * rate], [0, -2 * rate]]},
        "initial": {"initial": [1], "B0": [[-rate]], "B1": [[rate]]},
    }
    for key in _FORM_KEYS + (("servers", "first") if shape == "initial" else ()):
        law.pop(key, None)
    law.update(forms[shape])


def _scale(id: str, label: str, law: Draft, as_rate: bool, optional: bool) -> Field:
    if _shape_of(law) in _MATRICES:
        return Field(id, "text", label, f.show_number(_mean_of(law)), lambda text: None, off=True)

    def edit(text: str) -> None:
        value = f.read_number(text)
        law.pop("rate", None)
        law["rate" if as_rate else "mean"] = value
        if optional and value in ("", 0):
            law.clear()

    value = law.get("rate") if as_rate else law.get("mean", _mean_of(law) or law.get("rate"))
    return Field(id, "text", label, f.show_briefly(value), edit, placeholder="none" if optional else "")


def _add_rows(
    form: Builder, name: str, key: Key, laws: Sequence[Draft], optional: bool = False, process: bool = False
) -> None:
    """An `optional` law is {} where there is none. `process` offers the Markovian service process as a shape."""
    keys, noun = key.spellings(name), key.label
    exponential = all(_shape_of(law) == "exponential" for law in laws)
    as_rate = exponential and not optional and all("rate" in law for law in laws)
    shapes = {**_SHAPES, "initial": "Markovian process"} if process else _SHAPES

    def shape(id: str, label: str, j: int) -> Field:
        menu = f.select(id, label, _shape_of(laws[j]), shapes, lambda new: _reshape(laws[j], new))
        return menu if laws[j] else BLANK

    label = f"{noun} rate μ" if as_rate else f"{noun} mean"
    cells = form.cells(f"{name}.#", label, lambda id, label, j: _scale(id, label, laws[j], as_rate, optional))
    form.add_to_table(Row(label, keys, cells, key.hint, more=optional and not any(laws)))
    if any(laws):
        hint = "Exponential, Erlang (less variable), given by its variability, or any phase type."
        cells = form.cells(f"{name}.#.shape", f"{noun} distribution", shape)
        form.add_to_table(Row(f"{noun} shape", keys, cells, hint, more=exponential))
    for part, title, hint in _SHAPE_NUMBERS:
        if cells := form.numbers_in(laws, part, f"{name}.#.{part}", f"{noun} {title}"):
            form.add_to_table(Row(title, keys, cells, hint))
    for j, law in enumerate(laws, start=1):
        for part, title, make in _MATRICES.get(_shape_of(law), ()):
            label = f"{noun} {j}: {title}"
            hint = "Numbers separated by spaces, with a line for each row."
            hint += " A change of phase in B₁ ends a service; one in B₀ does not." * ("initial" in law)
            form.add(Row(label, keys, [make(f"{name}.{j}.{part}", label, law, part)], hint, wide=True))


def _service_laws(form: Builder, name: str) -> list[Draft]:
    """The list of distributions. A file has the short form `service_rates` if they are all given by a rate."""
    draft, short = form.draft, f"{name}_rates"
    if short in draft:
        draft[name] = [{"rate": rate} for rate in draft.pop(short)]

    def shorten() -> None:
        if all(law.keys() == {"rate"} for law in draft[name]):
            draft[short] = [law["rate"] for law in draft.pop(name)]

    form.on_finish.append(shorten)
    return draft[name]


def service(form: Builder, name: str, key: Key) -> None:
    _add_rows(form, name, key, _service_laws(form, name))


def stations(form: Builder, name: str, key: Key) -> None:
    """Service times that may also give a number of servers, a special first service, or a service process."""
    draft, laws = form.draft, _service_laws(form, name)
    # The solver has no service processes in a network with capacities, a population or delay stations.
    simple = not (
        draft.keys() & {"capacities", "population"} or any(law.get("servers") == math.inf for law in laws)
    )
    _add_rows(form, name, key, laws, process=simple or any("initial" in law for law in laws))
    servers = [
        BLANK if "initial" in law else f.number(f"servers.{j}", f"Servers, station {j}", law, "servers", "1")
        for j, law in enumerate(laws, start=1)
    ]
    hint = "They share the station's queue. Type inf for a delay station."
    form.add_to_table(
        Row("Servers", ["servers"], servers, hint, more=not any("servers" in law for law in laws))
    )
    _add_rows(form, "first", _FIRST, [law.setdefault("first", {}) for law in laws], optional=True)

    def drop_unused() -> None:
        for law in draft[name]:
            if not law.get("first"):
                law.pop("first", None)

    form.on_finish.insert(0, drop_unused)  # first, since only a law without it can be shortened to a rate


def optional_times(form: Builder, name: str, key: Key) -> None:
    """Times that may be absent. The file says so with a mean of 0, and the form with an empty field."""
    draft = form.draft
    draft[name] = [
        {} if law.get("mean") == 0 else law for law in draft.get(name) or [{"mean": 0}] * form.count
    ]
    _add_rows(form, name, key, draft[name], optional=True)

    def shorten() -> None:
        if any(laws := draft.pop(name)):
            draft[name] = [law or {"mean": 0} for law in laws]

    form.on_finish.append(shorten)


def mean_times(form: Builder, name: str, key: Key) -> None:
    """Exponential times, of which the form shows only the means."""
    draft = form.draft
    if name in draft:
        draft[name] = [law.get("mean", _mean_of(law)) for law in draft[name]]
    plain.number(form, name, key)

    def restore() -> None:
        if name in draft:
            draft[name] = [{"mean": mean} for mean in draft[name]]

    form.on_finish.append(restore)
