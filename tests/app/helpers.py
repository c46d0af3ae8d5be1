"""Drives the app: without a server, through a pump for its jobs, and served, through Chromium."""

import contextlib
import os
import queue
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlparse

from psa_explorer.app.jobs import Jobs
from psa_explorer.app.links import pack_model, write_link
from psa_explorer.app.state import PageState
from psa_explorer.solver.models import model_from_dict

PATIENCE = 120  # seconds; a first run compiles the solver
ONLY_THIS_MACHINE = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
CHROMIUM_FLAGS = ["--disable-gpu", "--disable-quic", *ONLY_THIS_MACHINE]
SCREEN = {"width": 1366, "height": 768}


class PumpedState(PageState):
    """A page's state whose finished jobs wait in a queue, as they would for the event loop."""

    def __init__(self, **options):
        posted = queue.Queue()
        super().__init__(Jobs(posted.put), **options)
        self.posted = posted

    def settle(self):
        while not self.jobs.idle:
            self.posted.get(timeout=PATIENCE)()


def link_to(model, tab="explore", dark=False, memory=None, **view):
    """The query that opens a model, given as a Model or as a file's table."""
    model = model_from_dict(model) if isinstance(model, dict) else model
    return write_link(pack_model(model), view, tab, dark, memory or {})


class Server:
    """The app in a process of its own, on a free loopback port. `{port}` in the arguments is filled in."""

    def __init__(self, *arguments, **environment):
        self._arguments = arguments or ("-m", "psa_explorer", "--no-browser", "--port", "{port}")
        self._environment = environment

    def __enter__(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}/"
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name) / "log"
        command = [sys.executable, *(word.format(port=self.port) for word in self._arguments)]
        environment = {**os.environ, "PSA_EXPLORER_CACHE": self._folder.name, **self._environment}
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        deadline = time.monotonic() + 3 * PATIENCE
        while not re.search(r"http://\S+:\d+", self.log()):
            if self.process.poll() is not None or time.monotonic() > deadline:
                log = self.log()
                self.__exit__()
                raise RuntimeError(f"The server did not start:\n{log}")
            time.sleep(0.1)
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        self._folder.cleanup()

    def log(self):
        return self._log.read_text(errors="replace")


def chromium_path():
    names = (
        os.environ.get("PSA_EXPLORER_CHROMIUM"),
        "chromium",
        "chromium-browser",
        "google-chrome",
        "chrome",
    )
    return next((path for name in names if name and (path := shutil.which(name))), None)


@contextlib.contextmanager
def launch_chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=CHROMIUM_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def new_page(browser, width=SCREEN["width"], height=SCREEN["height"], **options):
    """A newcomer's page, with nothing in its cache."""
    return page_in(browser.new_context(viewport={"width": width, "height": height}, **options))


def page_in(context):
    """`page.faults` collects script errors, and requests for anything outside this machine."""
    page = context.new_page()
    page.faults = []

    def asked(request):
        address = urlparse(request.url)
        if address.scheme in ("http", "https") and address.hostname != "127.0.0.1":
            page.faults.append(f"asked for {request.url}")

    page.on("request", asked)
    page.on("pageerror", lambda error: page.faults.append(f"{error}\n{error.stack}"))
    return page


def open_at(page, url):
    page.goto(url, timeout=PATIENCE * 1000)
    page.locator("#load").wait_for(timeout=PATIENCE * 1000)
    if page.locator("#loader").count():
        page.locator("#loader").wait_for(state="hidden")


def drag(page, thumb, fraction):
    """Takes the slider's thumb with the mouse and lets it go at this fraction of the track."""
    box = thumb.evaluate("s => (s.closest('.MuiSlider-root') ?? s).getBoundingClientRect().toJSON()")
    inset = 8 if thumb.get_attribute("id") == "load" else 0
    now = thumb.evaluate("s => (s.value - s.min) / (s.max - s.min)")
    x, y = (lambda f: box["x"] + inset + f * (box["width"] - 2 * inset)), box["y"] + box["height"] / 2
    page.mouse.move(x(now), y)
    page.mouse.down()
    page.mouse.move(x(fraction), y, steps=4)
    page.mouse.up()


def enter(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Tab")


def choose(page, menu, start):
    """Picks the first entry of a menu that starts so."""
    page.get_by_role("combobox", name=re.compile(f"^{menu}")).click()
    pattern = "^" + re.escape(start).replace("/", r"\/")  # Playwright writes it between slashes
    page.get_by_role("option", name=re.compile(pattern)).first.click()
    page.get_by_role("listbox").wait_for(state="detached")


def slider(page, label):
    return page.get_by_role("slider", name=label, exact=True)
