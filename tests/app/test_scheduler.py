"""Fairness between pages."""

import math
import queue
import threading
import time

from psa_explorer.app.jobs import Jobs
from psa_explorer.app.scheduler import Kind, Scheduler

SMALL = Kind(foreground=1, background=2, allowance=0.02)


class Class:
    """Pages on one server, whose heavy jobs run until they are released."""

    def __init__(self):
        self.scheduler, self.posted = Scheduler(), queue.Queue()
        self.release, self.running, self.done, self.said = threading.Event(), set(), [], []

    def page(self):
        return Jobs(self.posted.put, self.scheduler)

    def heavy(self, page, name):
        def work(progress):
            self.running.add(name)
            try:
                while not self.release.wait(0.002):
                    progress(0.5, "Working")
            finally:
                self.running.discard(name)
            return name

        page.start(
            name, work, self.done.append, kind=SMALL, progress=lambda fraction, text: self.said.append(text)
        )

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            while not self.posted.empty():
                self.posted.get()()
            time.sleep(0.002)


def test_a_light_job_passes_any_number_of_heavy_ones_and_they_all_finish():
    room = Class()
    for number in range(6):
        room.heavy(room.page(), f"heavy {number}")
    room.page().start("solve", lambda progress: "light", room.done.append, kind=SMALL)
    room.until(lambda: room.done)
    assert room.done == ["light"]
    assert room.running == {"heavy 0", "heavy 1"}  # the others hold no memory while they wait
    room.until(lambda: any(text.startswith("Waiting") for text in room.said))
    room.release.set()
    room.until(lambda: len(room.done) == 7)


def test_one_page_cannot_take_every_long_slot():
    room = Class()
    greedy = room.page()
    for name in ("sweep", "simulation", "solve"):
        room.heavy(greedy, name)
    room.heavy(room.page(), "other")
    room.page().start("solve", lambda progress: "light", room.done.append, kind=SMALL)
    room.until(lambda: room.done)
    assert room.running == {"sweep", "other"}

    greedy.close()
    room.until(lambda: room.running == {"other"})
    room.release.set()
    room.until(lambda: len(room.done) == 2)
    assert room.done == ["light", "other"]


def test_a_task_does_not_wait_for_tasks_of_another_kind():
    room, endless = Class(), Kind(foreground=1, background=0, allowance=math.inf)
    page = room.page()
    for name in ("first", "second"):
        page.start(name, lambda progress: room.release.wait(), room.done.append, kind=endless)
    page.start("other", lambda progress: "light", room.done.append, kind=SMALL)
    room.until(lambda: room.done)
    assert room.done == ["light"]
    room.release.set()
    room.until(lambda: page.idle)
