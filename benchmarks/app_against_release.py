"""The app's speed beside a release's, on loopback: opening a page, the sliders and a class.

python -m benchmarks.app_against_release FOLDER [--rounds 3] [--parts browser class largest]

FOLDER is a checkout of the release. Each is driven by its own benchmarks, and the medians of the rounds are compared.
The two take turns at every page and key, because a machine's speed drifts. "CPU" is the server's.
"""

import argparse
import asyncio
import inspect
import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

import psutil
from tornado.websocket import websocket_connect

PAGES, SECONDS, OPENINGS, PRESSES = 50, 14, 6, 12
PARTS = ["browser", "class", "largest"]
LIMIT = 0.5  # seconds
PAINTED = "Promise.race([window.repaint, new Promise((_, fail) => setTimeout(fail, 5000, `No repaint`))])"
# The seconds from the request until the page holds this element. Playwright's own wait looks only twice a second.
THERE = """(selector) => new Promise((resolve) => {
    const has = (root) => root.querySelector(selector)
        || [...root.querySelectorAll("*")].some((each) => each.shadowRoot && has(each.shadowRoot))
    const look = () => has(document) ? resolve(performance.now() / 1000) : requestAnimationFrame(look)
    look()
})"""


def cpu(server):
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def next_turn():
    """Let the other checkout take a step."""
    print(flush=True)
    input()


def in_browser(server):
    from benchmarks.app_repaint import ARM, CASES
    from tests.app.helpers import launch_chromium, new_page

    with launch_chromium() as browser:
        times = []
        for _ in range(1 + OPENINGS):
            next_turn()
            page = new_page(browser)
            page.goto(server.url, wait_until="commit")
            times.append([page.evaluate(THERE, part) for part in (".explore[data-load]", CASES[-1][1])])
            page.wait_for_timeout(500)
            if len(times) <= OPENINGS:
                page.context.close()
        yield "open, to the answer", statistics.median(each[0] for each in times[1:])
        yield "open, to every control", statistics.median(each[1] for each in times[1:])
        page.locator("#load").focus()
        page.locator(".explore[data-grid]").wait_for()
        for title, slider, plots in CASES:
            page.wait_for_timeout(500)
            page.locator(slider).focus()
            times = []
            for _ in range(PRESSES):
                page.wait_for_timeout(100)
                next_turn()
                page.evaluate(ARM, plots)
                page.keyboard.press("ArrowLeft")
                times.append(page.evaluate(PAINTED) / 1000)
            yield f"key to paint, {title.partition(':')[0]}", statistics.median(times)


async def as_class(server):
    from benchmarks.app_class import Client, student

    await student(await Client().open(server.url), 0, 4)
    found, clients = {}, []
    phone = {"sidebar": False} if "sidebar" in inspect.signature(Client.open).parameters else {}
    for title, count, options in (("open by a client", PAGES, {}), ("open on a phone", 20, phone)):
        used, waited = cpu(server), 0
        for _ in range(count):
            next_turn()
            start = time.perf_counter()
            clients.append(await Client().open(server.url, **options))
            waited += time.perf_counter() - start
        found |= {title: waited / count, f"{title}, CPU": (cpu(server) - used) / count}
    next_turn()
    clients, used = clients[:PAGES], cpu(server)
    each = await asyncio.gather(*(student(c, i, SECONDS) for i, c in enumerate(clients)))
    moves = [move for own in each for move in own]
    found["class, CPU for a move"] = (cpu(server) - used) / len(moves)
    for title, times in zip(("reply", "load curve"), zip(*moves, strict=True), strict=True):
        found[f"class, {title}, median"] = statistics.median(times)
        found[f"class, {title}, 95%"] = statistics.quantiles(times, n=20)[-1]
    return found


async def largest_class(server, size=20):
    """Add pages, beside a large solve, until the 95th percentile of the wait for all plots passes the limit."""
    from benchmarks.app_class import Client, keep_solving, large_model, student
    from tests.app.helpers import link_to

    clients, largest = [], 0
    await student(await Client().open(server.url), 0, 4)
    while True:
        clients += [await Client().open(server.url) for _ in range(size - len(clients))]
        heavy = await Client().open(f"{server.url}?{link_to(large_model(size / 100, SECONDS))}")
        solving, used = asyncio.create_task(keep_solving(heavy)), cpu(server)
        try:
            each = await asyncio.gather(
                *(student(c, 1000 * size + i, SECONDS) for i, c in enumerate(clients))
            )
        except TimeoutError:
            return largest
        waits = [wait for own in each for _, wait in own]
        median, high = statistics.quantiles(waits, n=20)[9::9]
        cost = (cpu(server) - used) / len(waits)
        print(f"{size} pages: median {median:.3f} s, 95% {high:.3f} s, CPU {cost:.3f} s", file=sys.stderr)
        solving.cancel()
        heavy.close()
        if high > LIMIT:
            return largest
        largest, size = size, size + 10 * (1 + size // 80)


async def connect_as_a_browser(*arguments, **options):
    socket = await websocket_connect(*arguments, **options)
    socket.protocol.set_nodelay(True)
    return socket


def measure(parts):
    """Runs with the checkout to be measured first on the path."""
    from benchmarks import app_class
    from tests.app.helpers import Server

    app_class.websocket_connect = connect_as_a_browser  # a release's client may wait for Nagle's algorithm
    found = {}
    with Server() as server:
        if "browser" in parts:
            found |= in_browser(server)
        if "class" in parts:
            found |= asyncio.run(as_class(server))
    found = {f"{name}, ms": 1000 * seconds for name, seconds in found.items()}
    if "largest" in parts:
        with Server() as server:
            found["largest class, pages"] = asyncio.run(largest_class(server))
    return found


def in_turns(folders, parts):
    """One round's figures, for each checkout."""
    from benchmarks.checkout import environment_of  # the release has none

    command = [sys.executable, __file__, "--parts", *parts]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    running = {f: subprocess.Popen(command, cwd=f, env=environment_of(f), **pipes) for f in folders}
    found = {}
    while running:
        for folder, process in list(running.items()):
            print(file=process.stdin, flush=True)
            if not (line := process.stdout.readline()):
                sys.exit(f"The run in {folder} failed.")
            if line.strip():
                found[folder] = json.loads(line)
                running.pop(folder).communicate()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS[:2])
    options = parser.parse_args()
    if options.folder is None:
        input()  # waits for its first turn
        return print(json.dumps(measure(options.parts)))
    release = options.folder.resolve()
    runs = {release: [], Path(__file__).parents[1]: []}
    for _ in range(options.rounds):
        for folder, found in in_turns(runs, options.parts).items():
            runs[folder].append(found)
    print(f"{'':36}{'release':>9}{'now':>9}{'ratio':>7}   each round")
    for name in runs[release][0]:
        rounds = [[round(run[name], 1) for run in each] for each in runs.values()]
        then, now = map(statistics.median, rounds)
        print(f"{name:36}{then:9.0f}{now:9.0f}{now / then:7.2f}   {rounds[0]} {rounds[1]}")


if __name__ == "__main__":
    main()
