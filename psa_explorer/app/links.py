"""A view as the query of a link, and back. Links are kept by users: every version must stay readable."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, urlencode

from psa_explorer.model_file import read_model, write_model
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.fields import number_in
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.models import Model

VERSION = 1
# Proxies refuse long addresses, some from 2,048 characters.
_LONGEST_QUERY = 2_000


@dataclass
class Link:
    """What a link holds. `unread` names each part that could not be read, and why."""

    model: Model | None = None
    view: dict[str, Any] = field(default_factory=dict)
    tab: str = "explore"
    dark: bool = False
    memory: dict[str, Any] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)


def pack(text: str) -> str:
    return base64.urlsafe_b64encode(zlib.compress(text.encode(), 9)).decode().rstrip("=")


def pack_model(model: Model) -> str:
    return pack(write_model(model))


def write_link(
    packed_model: str, view: Mapping[str, Any], tab: str, dark: bool, memory: Mapping[str, Any]
) -> str:
    """The query. The model comes last, under a checksum, so that a link cut short is always noticed."""
    query: dict[str, Any] = {"v": VERSION}
    query |= {key: value for key, value in view.items() if value is not None and key != "pole"}
    if not view.get("pole", True):
        query["pole"] = 0
    if tab != "explore":
        query["tab"] = tab
    if dark:
        query["theme"] = "dark"
    if memory:
        query["tabs"] = pack(json.dumps(memory, separators=(",", ":")))
    return urlencode({**query, "model": packed_model})


def address_of(query: str) -> str:
    """The end of a link. In a long one the packed parts go after the #, which no server or proxy sees."""
    if len(query) <= _LONGEST_QUERY:
        return f"?{query}"
    parts = parse_qsl(query)
    packed = [part for part in parts if part[0] in ("tabs", "model")]
    plain = [part for part in parts if part not in packed]
    return f"?{urlencode([*plain, ('long', 1)])}#{urlencode(packed)}"


def _unpack(text: str) -> bytes:
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(base64.urlsafe_b64decode(text + "=="), limits().file_bytes + 1)
    except (ValueError, zlib.error):
        raise ValueError("it is damaged") from None
    if len(data) > limits().file_bytes:
        raise ValueError(f"it is larger than the limit of {limits().file_bytes // 1024} kB")
    if not inflater.eof:
        raise ValueError("it is cut short")
    return data


def read_setting(name: str, value: Any) -> float | int:
    """The load, G, order or terms, from a link or a text field. The ValueError says what is wrong."""
    shown = repr(str(value)[:20])
    number = number_in(str(value))
    if number is None:
        cure = "; write decimals with a point" if "," in str(value) else ""
        raise ValueError(f"{shown} is not a number{cure}")
    if not math.isfinite(number) or number < 0 or (number == 0 and name in ("load", "terms")):
        raise ValueError(f"{shown} is not {'0 or more' if name in ('G', 'order') else 'above 0'}")
    if name in ("G", "load") and (number > 1e6 or (name == "load" and number < 1e-6)):
        raise ValueError(f"{shown} is not between a millionth and a million")
    if name in ("load", "G"):
        return float(number)
    if number % (2 if name == "order" else 1):
        raise ValueError(f"{shown} is not {'an even' if name == 'order' else 'a whole'} number")
    if number > limits().terms:
        raise ValueError(f"{shown} is above this server's limit of {limits().terms}")
    return int(number)


def _read_memory(text: str) -> dict[str, Any]:
    data = _unpack(text)
    try:
        memory = json.loads(data)
    except (ValueError, RecursionError):
        memory = None
    if not isinstance(memory, dict):
        raise ValueError("it is damaged")
    return memory


def _one_of(choices: Mapping[str, Any]) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        if text not in choices:
            raise ValueError(f"{text[:20]!r} is none of {', '.join(choices)}")
        return choices[text]

    return read


def read_link(query: Mapping[str, str], tabs: list[str]) -> Link:
    """Reads every part that can be read. Keys that are not ours, as mail programs add, are ignored."""
    link = Link()
    if query.get("v", str(VERSION)) != str(VERSION):
        version = query["v"][:20]
        cause = "a later release wrote it; update PSA Explorer" if version.isdecimal() else "it is damaged"
        link.unread.append(f"any of it, since its version is {version!r} ({cause})")
        return link

    def part(key: str, title: str, read: Callable[[str], Any], default: Any = None) -> Any:
        if key not in query:
            return default
        try:
            return read(query[key])
        except (ValueError, ModelError) as error:
            link.unread.append(f"{title} ({str(error).rstrip('.')})")
            return default

    link.model = part("model", "the model", lambda text: read_model(_unpack(text)))
    if "v" in query and "model" not in query:
        link.unread.append("the model (the link ends before it)")
    view = {
        "measure": part("measure", "the measure", lambda text: text[:200]),
        "load": part("load", "the load", lambda text: read_setting("load", text)),
        "G": part("G", "G", lambda text: read_setting("G", text)),
        "order": part("order", "the epsilon order", lambda text: read_setting("order", text)),
        "terms": part("terms", "the number of terms", lambda text: read_setting("terms", text)),
        "pole": part("pole", "the pole extrapolation", _one_of({"0": False, "1": True})),
    }
    link.view = {key: value for key, value in view.items() if value is not None}
    link.tab = part("tab", "the tab", _one_of({key: key for key in tabs}), "explore")
    link.dark = part("theme", "the theme", _one_of({"dark": True, "light": False, "default": False}), False)
    link.memory = part("tabs", "the tabs' settings", _read_memory, {})
    return link
