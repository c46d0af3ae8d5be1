"""A class on loopback: each page moves a control every two seconds while one solves a large model.

python -m benchmarks.app_class [--pages 50] [--seconds 30] [--rounds 3]

A page is a websocket client that sends what the browser sends. It moves the load, G, the epsilon order or the
terms, at random, and asks for the load slider's grid when a browser would. The pages close after each round.
"""

import argparse
import asyncio
import json
import random
import re
import statistics
import time
import uuid

import psutil
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

from tests.app.helpers import PATIENCE, Server, link_to

SETTLE = 35  # seconds: the server keeps a closed page for 15, in case its browser comes back


def encoded(value):
    """A value as Bokeh's protocol writes it."""
    if isinstance(value, dict) and "id" not in value:
        return {"type": "map", "entries": [[key, encoded(entry)] for key, entry in value.items()]}
    return value


def objects(node):
    if isinstance(node, dict) and node.get("type") == "object":
        yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from objects(child)


class Client:
    async def open(self, url, sidebar=True):
        """Without the sidebar, as on a phone, it has only the load slider."""
        html = (await AsyncHTTPClient().fetch(url, request_timeout=120)).body.decode()
        token = re.search(r'"token":\s*"([^"]+)"', html).group(1)
        address = url.partition("?")[0].replace("http", "ws") + "ws"
        self.socket = await websocket_connect(address, subprotocols=["bokeh", token])
        self.socket.protocol.set_nodelay(True)  # as a browser does
        await self.receive()
        self.send("PULL-DOC-REQ", {})
        while "doc" not in (content := await self.receive()):
            pass
        parts = {
            o["attributes"]["class_name"]: o
            for o in objects(content)
            if "class_name" in o.get("attributes", {})
        }
        self.ids = {name: part["id"] for name, part in parts.items()}
        self.state = {
            k: v for part in parts.values() for k, v in part["attributes"]["data"]["attributes"].items()
        }
        self.sliders = {}
        self.stored = (self.seen("now").get("frame") or {"used": {"terms": 0}})["used"]["terms"]
        self.changed, self.asked = asyncio.Event(), None
        self.event("document_ready", {})
        self.reader = asyncio.create_task(self.read())
        self.tell("Lifeline", {"origin": url, "sidebar": sidebar})
        await self.until(lambda: self.sliders or not sidebar)
        return self

    async def receive(self):
        header = json.loads(await self.socket.read_message())
        _, content = await self.socket.read_message(), json.loads(await self.socket.read_message())
        for _ in range(2 * header.get("num_buffers", 0)):
            await self.socket.read_message()
        assert header["msgtype"] != "ERROR", content
        return content

    async def read(self):
        while True:
            for event in (await self.receive()).get("events", ()):
                if event["kind"] == "ModelChanged":
                    self.state[event["attr"]] = event["new"]
                    for part in (o.get("attributes", {}) for o in objects(event["new"])):
                        if part.get("class_name", "").endswith("Slider") and part.get("tags"):
                            self.sliders[part["tags"][0]] = part["data"]["id"]
            self.changed.set()

    def send(self, kind, content):
        for part in ({"msgid": uuid.uuid4().hex, "msgtype": kind}, {}, content):
            self.socket.write_message(json.dumps(part))

    def event(self, name, values):
        data = {"type": "event", "name": name, "values": encoded(values)}
        self.send(
            "PATCH-DOC", {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": data}]}
        )

    def tell(self, part, message):
        self.event("data_event", {"model": {"id": self.ids[part]}, "data": message})

    def seen(self, name):
        return json.loads(self.state.get(name, "null")) or {}

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE):
            while not condition():
                self.changed.clear()
                await self.changed.wait()

    async def move(self, rng, serial):
        """The seconds until the new answer and plots are here, and until the new load curve is too."""
        control, value = rng.choice(
            [
                ("load", rng.randrange(5, 99) / 100),
                ("G", rng.randrange(80) / 10),
                ("order", 2 * rng.randrange(30)),
                ("terms", rng.randrange(10, self.stored)),
            ]
        )
        if control == "load" and self.asked != (view := self.seen("now")["id"]):
            self.asked = view
            self.tell("ExploreView", {"grid": view})
        start = time.perf_counter()
        if control == "load":
            self.tell("LoadSlider", {"show": {control: value}, "serial": serial})
            await self.until(lambda: self.seen("shown")["serial"] == serial)
            await self.until(lambda: self.seen("now")["frame"]["load"] == value)
        else:
            change = {"kind": "ModelChanged", "model": {"id": self.sliders[control]}, "new": value}
            self.send(
                "PATCH-DOC", {"events": [{**change, "attr": attr} for attr in ("value", "value_throttled")]}
            )
            await self.until(lambda: self.seen("now")["frame"]["used"][control] == value)
        reply = time.perf_counter() - start
        await self.until(lambda: self.seen("curve").get("id") == self.seen("now")["id"])
        return reply, time.perf_counter() - start

    def close(self):
        self.reader.cancel()
        self.socket.close()


async def student(client, seed, seconds):
    rng, times = random.Random(seed), []
    start = time.perf_counter() + 2 * rng.random()
    for serial in range(1, seconds // 2 + 1):
        await asyncio.sleep(start + 2 * (serial - 1) - time.perf_counter())
        times.append(await client.move(rng, serial))
    return times


def large_model(round, seconds):
    rates = [0.1, 0.15, 0.2, 0.24, 0.28 - round / 1000]
    solver = {"digits": 13, "max_seconds": 10 * seconds}
    return {
        "family": "polling",
        "arrival_rates": rates,
        "service_rates": [1] * 5,
        "bernoulli": [0] * 5,
        "solver": solver,
    }


async def keep_solving(client):
    """Start another large model whenever one is done."""
    for step in range(1, 1000):
        while client.seen("progress"):
            await asyncio.sleep(0.1)
        client.tell("ModelForm", {"edit": "arrival_rates.1", "value": str(0.1 - step / 1e4)})
        await asyncio.sleep(0.5)


async def run(server, options):
    process = psutil.Process(server.process.pid)

    def megabytes():
        return process.memory_info().rss / 2**20

    first = await Client().open(server.url)
    await student(first, 0, 10)
    first.close()
    print(f"memory with no pages: {megabytes():.0f} MB")
    for round in range(options.rounds):
        start = time.perf_counter()
        clients = [await Client().open(server.url) for _ in range(options.pages)]
        opening, opened = (time.perf_counter() - start) / options.pages, megabytes()
        heavy = await Client().open(f"{server.url}?{link_to(large_model(round, options.seconds))}")
        solving = asyncio.create_task(keep_solving(heavy))
        moves = await asyncio.gather(
            *(student(c, 1000 * round + i, options.seconds) for i, c in enumerate(clients))
        )
        peak = megabytes()
        solving.cancel()
        for client in [*clients, heavy]:
            client.close()
        print(f"round {round + 1}: {options.pages} pages opened at {1000 * opening:.0f} ms each")
        for title, times in zip(
            ("reply", "load curve"), zip(*(t for m in moves for t in m), strict=True), strict=True
        ):
            cuts = statistics.quantiles(times, n=100, method="inclusive")
            print(f"  {title}: median {1000 * cuts[49]:.0f} ms, 95% {1000 * cuts[94]:.0f} ms")
        await asyncio.sleep(SETTLE)
        print(
            f"  memory: {opened:.0f} MB open, {peak:.0f} MB solving, {megabytes():.0f} MB closed", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--pages", type=int, default=50)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with Server() as server:
        asyncio.run(run(server, options))
        errors = server.log().count("Traceback")
        print(f"errors in the server's log: {errors}" + (f"\n{server.log()[-3000:]}" if errors else ""))


if __name__ == "__main__":
    main()
