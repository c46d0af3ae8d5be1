"""Rows for a distribution per queue, in each of the model file's forms."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from psa_explorer.layouts.forms import fields as f
from psa_explorer.layouts.forms.fields import BLANK, Draft, Field, Row

_SHAPES = {"exponential": "Exponential", "erlang": "Erlang", "scv": "Variability c²", "alpha": "Phase type"}
_FORM_KEYS = ("rate", "mean", "erlang", "scv", "alpha", "generator", "initial", "B0", "B1")
_MATRICES = {
    "alpha": (("alpha", "start α", f.vector), ("generator", "generator", f.matrix)),
    "initial": (
        ("initial", "start", f.vector),
        ("B0", "B₀", f.matrix),
        ("B1", "B₁", f.matrix),
    ),
}


def shape_of(law: Draft) -> str:
    return next((key for key in ("initial", "alpha", "erlang", "scv") if key in law), "exponential")


def mean_of(law: Draft) -> float | None:
    """The mean, if the entry is sound enough to have one."""
    with contextlib.suppress(KeyError, TypeError, ValueError, ZeroDivisionError):
        if "alpha" in law:
            times = np.linalg.solve(-np.array(law["generator"], float), np.ones(len(law["alpha"])))
            return float(np.dot(np.array(law["alpha"], float), times))
        return float(law["mean"]) if "mean" in law else 1 / law["rate"]
    return None


def _reshape(law: Draft, shape: str) -> None:
    """Change the form and keep the mean."""
    mean = float(f"{mean_of(law) or 1:.10g}")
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
    if shape_of(law) in _MATRICES:
        return Field(id, "text", label, f.show_number(mean_of(law)), lambda text: None, off=True)

    def edit(text: str) -> None:
        value = f.read_number(text)
        law.pop("rate", None)
        law["rate" if as_rate else "mean"] = value
        if optional and value in ("", 0):
            law.clear()

    value = law.get("rate") if as_rate else law.get("mean", mean_of(law) or law.get("rate"))
    return Field(id, "text", label, f.show_briefly(value), edit, placeholder="none" if optional else "")


def distribution_rows(
    laws: Sequence[Draft], key: str, noun: str, hint: str, *, optional: bool = False, process: bool = False
) -> tuple[list[Row], list[Row]]:
    """Rows for the table of queues, and full-width rows for any matrices. An absent law is {}."""
    keys = [key, f"{key}_rates"]
    as_rate = not optional and all("rate" in law and shape_of(law) == "exponential" for law in laws)
    label = f"{noun} rate μ" if as_rate else f"{noun} mean"
    shapes = {**_SHAPES, "initial": "Markovian process"} if process else _SHAPES
    queues = list(enumerate(laws, start=1))

    def shape(j: int, law: Draft) -> Field:
        if not law:
            return BLANK
        name = f"{noun} distribution, queue {j}"
        return f.select(f"{key}.{j}.shape", name, shape_of(law), shapes, lambda new: _reshape(law, new))

    scales = [_scale(f"{key}.{j}", f"{label}, queue {j}", law, as_rate, optional) for j, law in queues]
    rows = [Row(label, keys, scales, hint, more=optional and not any(laws))]
    if any(laws):
        plain = all(shape_of(law) == "exponential" for law in laws)
        about = "Exponential, Erlang (steadier), by its variability, or any phase type."
        rows.append(Row(f"{noun} shape", keys, [shape(j, law) for j, law in queues], about, more=plain))
    for name, title, about in (
        ("erlang", "Erlang phases", "More phases make the time steadier."),
        ("scv", "Variability c²", "Variance divided by squared mean: 1 is as erratic as an exponential."),
    ):
        if any(name in law for law in laws):
            cells = [
                f.number(f"{key}.{j}.{name}", f"{noun} {title}, queue {j}", law, name)
                if name in law
                else BLANK
                for j, law in queues
            ]
            rows.append(Row(title, keys, cells, about))
    wide = []
    for j, law in queues:
        for name, title, make in _MATRICES.get(shape_of(law), ()):
            text = f"{noun} {j}: {title}"
            about = "Numbers parted by spaces, a line for each row."
            about += " A change of phase in B₁ ends a service; one in B₀ does not." * ("initial" in law)
            wide.append(Row(text, keys, [make(f"{key}.{j}.{name}", text, law, name)], about, wide=True))
    return rows, wide


def service_laws(draft: Draft) -> list[Draft]:
    """The `service` list, written out if the draft has the short form."""
    if "service_rates" in draft:
        draft["service"] = [{"rate": rate} for rate in draft.pop("service_rates")]
    return draft["service"]


def shorten_service(draft: Draft) -> None:
    if all(law.keys() == {"rate"} for law in draft["service"]):
        draft["service_rates"] = [law["rate"] for law in draft.pop("service")]
