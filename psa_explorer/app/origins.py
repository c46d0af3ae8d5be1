"""The names by which pages reach the server, in the form in which Bokeh compares them with a page's origin."""

import re

from psa_explorer.solver.base.errors import ModelError

_ORIGIN = re.compile(r"(?:https?://)?([\w*.-]+)(?::([0-9]{1,5}))?/?")


def allowed(name: str, own_port: int) -> list[str]:
    """The patterns for `host` or `host:port`. A bare host is reached on our own port, or through a proxy."""
    if name == "*":
        return [name]
    found = _ORIGIN.fullmatch(name.strip().lower())
    try:
        host = found[1].encode("idna").decode() if found else ""
    except UnicodeError:
        host = ""
    if not found or not host or int(found[2] or 0) > 65535:
        raise ModelError(
            f"{name!r} is no host's name. Give --allow-origin as host or host:port, such as queues.example.edu.",
            "origins",
        )
    return patterns(host, [int(found[2])] if found[2] else [own_port, 443])


def patterns(host: str, ports: list[int]) -> list[str]:
    # Browsers leave out 443 after https://, and Bokeh takes a missing port for 80.
    return [f"{host.lower()}:{port}" for port in ports + [80] * (443 in ports)]
