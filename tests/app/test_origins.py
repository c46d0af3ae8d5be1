import socket
from types import SimpleNamespace

import pytest
from bokeh.server.util import check_allowlist, create_hosts_allowlist

from psa_explorer import ModelError
from psa_explorer.app.origins import allowed, own_names, to_hand_out


@pytest.mark.parametrize(
    ("name", "welcome", "refused"),
    [
        ("Name.Edu", ["name.edu", "name.edu:5006"], ["name.edu:8000", "other.edu", "a.name.edu"]),
        ("name:443", ["name", "name:443"], ["name:5006"]),
        ("name:80", ["name"], ["name:5006"]),
        ("NAME:8000", ["name:8000"], ["name", "name:5006"]),
        ("https://name.edu/", ["name.edu"], ["https"]),
        ("bücher.edu", ["xn--bcher-kva.edu"], ["bucher.edu"]),
        ("*.edu", ["name.edu", "name.edu:5006"], ["name.com"]),
        ("*", ["name:1"], []),
    ],
)
def test_bokeh_lets_in_just_the_origins_that_a_name_stands_for(name, welcome, refused):
    patterns = create_hosts_allowlist(allowed(name, 5006), 5006)
    assert [origin for origin in welcome + refused if check_allowlist(origin, patterns)] == welcome


@pytest.mark.parametrize(
    "name", ["", ":80", "name:port", "name:99999", "a..b", "a b", "name/app", "[::1]:80"]
)
def test_a_bad_name_is_refused(name):
    with pytest.raises(ModelError, match="Give --allow-origin as"):
        allowed(name, 5006)


WIFI, CABLE, LINK_LOCAL, LOOPBACK = "192.0.2.7", "198.51.100.7", "169.254.12.34", "127.0.0.1"


@pytest.mark.parametrize(
    ("up", "down", "wanted"),
    [
        ([LINK_LOCAL, LOOPBACK, WIFI], [], [WIFI]),
        ([LOOPBACK, WIFI], [LINK_LOCAL, CABLE], [WIFI]),
        ([LOOPBACK, CABLE, WIFI], [], [CABLE, WIFI]),
        ([LOOPBACK, LINK_LOCAL], [], [LINK_LOCAL]),  # two machines and a cable
        ([LOOPBACK], [LINK_LOCAL], [LOOPBACK]),
    ],
)
def test_the_addresses_to_hand_out_are_those_of_live_networks(monkeypatch, up, down, wanted):
    """The adapters are made up, and nothing connects to them."""
    adapters = {each: [SimpleNamespace(family=socket.AF_INET, address=each)] for each in down + up}
    monkeypatch.setattr("psutil.net_if_addrs", lambda: adapters)
    monkeypatch.setattr("psutil.net_if_stats", lambda: {a: SimpleNamespace(isup=a in up) for a in adapters})
    assert to_hand_out("0.0.0.0") == wanted
    assert set(own_names("0.0.0.0")) > set(adapters)
    assert to_hand_out(LOOPBACK) == [LOOPBACK]
