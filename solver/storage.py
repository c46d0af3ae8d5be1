"""A solved model as bytes: a zip of arrays and JSON. Its checksums reveal damage, and reading it runs no code."""

import dataclasses
import io
import json
from typing import Any

import numpy as np

from psa_explorer.solver import ENGINE_VERSION
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.methods.chain_solution import ChainSolution
from psa_explorer.solver.methods.inverted_time import InvertedTime
from psa_explorer.solver.methods.no_series import Unexpanded
from psa_explorer.solver.methods.passage import Passage, Passages
from psa_explorer.solver.methods.registry import SERIES, STAND_INS
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.simulation.following import TaggedSample
from psa_explorer.solver.simulation.sample import Sample
from psa_explorer.solver.solved import Solved
from psa_explorer.solver.summation.mapping import Mapping

_RECORDS = {
    each.__name__: each
    for each in (
        Solved,
        Request,
        Expansion,
        Mapping,
        ChainSolution,
        Sample,
        TaggedSample,
        InvertedTime,
        Passage,
        Passages,
        Unexpanded,
        *SERIES,
        *STAND_INS,
    )
}


def to_bytes(solved: Solved) -> bytes:
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> dict[str, Any]:
        if isinstance(value, Model):
            return {"@model": True}
        if dataclasses.is_dataclass(value):
            members = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return {"@record": type(value).__name__, **members}
        name = f"a{len(arrays)}"
        arrays[name] = value
        return {"@array": name}

    texts = {
        "about": json.dumps([ENGINE_VERSION, solved.model.to_dict()]),
        "solved": json.dumps(solved, default=encode),
    }
    arrays |= {name: np.frombuffer(text.encode(), np.uint8) for name, text in texts.items()}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def from_bytes(data: bytes, model: Model | None = None) -> Solved:
    """`model` is the one that was solved, if it is at hand."""

    def decode(table: dict[str, Any]) -> Any:
        if "@record" in table:
            return _RECORDS[table.pop("@record")](**table)
        return model if "@model" in table else arrays[table["@array"]] if "@array" in table else table

    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            version, keys = json.loads(arrays["about"].tobytes())
            if version != ENGINE_VERSION:
                raise ValueError("another version of the engine wrote them")
            model = model or model_from_dict(keys)
            model.far_states  # noqa: B018 (found now, and not at the first estimate on a server's event loop)
            solved: Solved = json.loads(arrays["solved"].tobytes(), object_hook=decode)
            return solved
    except Exception as error:  # a damaged zip can fail in a great many ways
        raise ValueError(f"The stored coefficients cannot be read: {error}") from error
