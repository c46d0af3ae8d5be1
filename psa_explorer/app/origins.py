"""The names by which pages reach the server, in the form in which Bokeh compares them with a page's origin."""

import ipaddress
import re
import socket

import psutil

from psa_explorer.solver.base.errors import ModelError

_ORIGIN = re.compile(r"(?:https?://)?([\w*.-]+)(?::([0-9]{1,5}))?/?")
_EVERYWHERE = ("0.0.0.0", "::", "")


def _addresses() -> list[tuple[str, ipaddress.IPv4Address]]:
    """This machine's IPv4 addresses, each with the name of its network adapter."""
    return [
        (adapter, ipaddress.IPv4Address(each.address))
        for adapter, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if each.family == socket.AF_INET
    ]


def own_names(address: str) -> list[str]:
    """Every name under which a browser may reach a server that listens on this address."""
    if address not in _EVERYWHERE:
        return [address, "localhost"]
    name = socket.gethostname().lower()
    return [*(str(each) for _, each in _addresses()), name, f"{name}.local", "localhost"]


def to_hand_out(address: str) -> list[str]:
    """The addresses to give a class: one for each network that this machine is connected to."""
    if address not in _EVERYWHERE:
        return [address]
    down = {adapter for adapter, state in psutil.net_if_stats().items() if not state.isup}
    live = [each for adapter, each in _addresses() if adapter not in down and not each.is_loopback]
    # Windows gives a link-local address to an adapter that found no network, so that is the last resort.
    best = [each for each in live if not each.is_link_local] or live
    return [str(each) for each in best] or ["127.0.0.1"]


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
