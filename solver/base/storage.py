"""Nested data with arrays in it, as bytes: a zip of arrays and JSON.

The zip's checksums reveal damage, and reading it runs no code.
"""

import io
import json
from typing import Any

import numpy as np


def to_bytes(data: Any) -> bytes:
    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> dict[str, str]:
        name = f"a{len(arrays)}"
        arrays[name] = array
        return {"@array": name}

    header = json.dumps(data, default=set_aside).encode()
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, header=np.frombuffer(header, np.uint8), **arrays)
    return buffer.getvalue()


def from_bytes(data: bytes) -> Any:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return json.loads(
            arrays["header"].tobytes(),
            object_hook=lambda table: arrays[table["@array"]] if "@array" in table else table,
        )
