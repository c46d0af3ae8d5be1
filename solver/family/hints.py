"""If a file names a model as books do, such as "M/M/c" or "tandem", suggest the lines that describe it."""

import re

_STATION, _NETWORK = 'family = "queue"', 'family = "network"'
_QUEUE = _STATION, "arrival_rate = 0.8", "service_rate = 1"
_TWO_STATIONS = "service_rates = [1, 2]"
_OPEN = _NETWORK, "arrivals = [{ rate = 0.5 }]", _TWO_STATIONS
_CLASSES = _STATION, "arrival_rates = [0.3, 0.5]", "service_rates = [1, 1]"
_MACHINES = _STATION, "arrival_rate = 0.1", "service_rate = 1"
_LINES = {
    "tandem|series|serial": (*_OPEN, "routing = [[0, 1], [0, 0]]"),
    "jackson|open": (*_OPEN, "routing = [[0, 0.7], [0.2, 0]]"),
    "closed|gordon_?newell|cyclic": (_NETWORK, "population = 5", _TWO_STATIONS, "routing = [[0, 1], [1, 0]]"),
    "fork_?join": (_NETWORK, "arrivals = [{ rate = 0.5, batch = [1, 1] }]", _TWO_STATIONS),
    "jsq|join_(the_)?shortest": ('family = "shortest_queue"', "arrival_rate = 1.6", "service_rates = [1, 1]"),
    "priorit(y|ies)": (*_CLASSES, "preemptive = false"),
    "erlang_?c|call_cent(re|er)": (*_QUEUE, "servers = 3"),
    "erlang_?b|loss": (*_QUEUE, "servers = 3", "capacity = 3"),
    "erlang_?a": (*_QUEUE, "servers = 3", "patience = { mean = 2 }"),
    "machine_repair|finite_source|engset": (*_MACHINES, "population = 5"),
}
_COUNT = r"(\d{1,4}|inf|∞|[cskn])"
_KENDALL = re.compile(rf"m/?(m|d|gi?|ph|e_?[\dk]?|h2?)/?{_COUNT}(?:/?{_COUNT})?(?:/{_COUNT})?(\+m)?")


def _kendall(
    service: str, servers: str, capacity: str | None, population: str | None, patience: str | None
) -> list[str]:
    def number(text: str, usual: int) -> str:
        return text if text.isdecimal() else "inf" if text in ("inf", "∞") else str(usual)

    phases = 20 if service == "d" else service[-1] if service[-1].isdecimal() else 2
    shape = f"erlang = {phases}" if service[0] in "de" else "scv = 2"
    lines = [*_QUEUE[:2], _QUEUE[2] if service == "m" else f"service = {{ mean = 1, {shape} }}"]
    lines += [f"servers = {number(servers, 3)}"]
    count = int(servers) if servers.isdecimal() else 3
    if capacity:
        lines.append(f"capacity = {number(capacity, count if capacity == servers else count + 7)}")
    if population and population not in ("inf", "∞"):
        lines.append(f"population = {number(population, 10)}")
    return lines + ["patience = { mean = 2 }"] * bool(patience)


def lines_for(family: str) -> list[str]:
    """The lines of a model file for this name. Empty if the name is unknown."""
    word = re.sub(r"[\s-]+", "_", family.strip().lower())
    word = re.sub(r"_(network|queues?|system|model)$", "", word)
    if found := _KENDALL.fullmatch(word):
        return _kendall(*found.groups())
    return next((list(lines) for names, lines in _LINES.items() if re.fullmatch(names, word)), [])
