"""Serves the app."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import importlib
import logging
import socket
import sys
import threading
import webbrowser
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bokeh.application.handlers import Handler
from bokeh.document import Document
from bokeh.settings import settings
from panel.io.application import build_applications
from panel.io.server import get_server
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.websocket import WebSocketClosedError

from psa_explorer.app.open_files import allow_many_open_files
from psa_explorer.app.origins import allowed, own_names, patterns, to_hand_out
from psa_explorer.app.page import ENTRIES, first_model, open_page
from psa_explorer.app.requests import request_for
from psa_explorer.app.solvers import Solvers
from psa_explorer.app.starting import waiting_page
from psa_explorer.app.websocket import repair_websocket
from psa_explorer.cache import shared_cache
from psa_explorer.layouts.explore import frames
from psa_explorer.layouts.explore.figures import figures
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.warming import compile_ahead, first_start

# A browser leaves six sockets open after loading a page, and Tornado would keep them for an hour. The same timeout
# also limits the wait for a new socket's first request, so it must allow for a slow network. A minute of
# arrivals, at five pages a second, holds some 2,000 sockets: a fifth of what `allow_many_open_files` asks for.
_IDLE_SECONDS = 60


def claim(address: str, port: int) -> int:
    """The port, once it is known to be free; for 0, one that the system picks."""
    try:
        family, *_, where = socket.getaddrinfo(
            address or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )[0]
        with socket.create_server(where[:2], family=family) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError, UnicodeError) as error:
        if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES) or isinstance(
            error, OverflowError
        ):
            raise ModelError(
                f"Port {port} is in use or not allowed. Choose another with --port.", "port"
            ) from None
        raise ModelError(
            f"{address!r} is not an address of this machine. Give --address 127.0.0.1, or 0.0.0.0 for all.",
            "address",
        ) from None


def _warm_up() -> None:
    """Compile and import now what would otherwise hold up the event loop, and every page with it."""
    model = first_model()
    solved = shared_cache().solve(model, request_for(model))
    for measure in model.offered_measures():
        for summation in (Summation(G=1.0), Summation(order=2)):
            frames.frame(solved, measure, model.load, summation)
    figures()
    for entry in ENTRIES.values():
        importlib.import_module(entry.target.partition(":")[0])


class _ShortToken(Handler):
    """Keeps the link and the headers out of Bokeh's token, which the websocket sends as one header line.

    A session then reads them from its request; the websocket's repeats the link.
    """

    def modify_document(self, doc: Document) -> None:
        """Bokeh requires it of every handler."""

    def process_request(self, request: HTTPServerRequest) -> dict[str, Any]:
        return {"arguments": None, "headers": {}, "cookies": {}}


def worth_logging(record: logging.LogRecord) -> bool:
    """A page that closes while an update is on its way is no fault, though asyncio reports it with a traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))


def web_server(address: str, port: int, welcome: list[str], lessons: str | Path | None = None) -> Any:
    """The server, not yet started, on a new event loop of this thread. `welcome` are the origins allowed."""
    allow_many_open_files()
    asyncio.set_event_loop(asyncio.new_event_loop())
    folder = None if lessons is None else str(lessons)
    app: Any = build_applications(lambda: open_page(folder), title="PSA Explorer", location=False)["/"]
    app.add(_ShortToken())
    logging.getLogger("asyncio").addFilter(worth_logging)
    server = get_server(
        app,
        port=port,
        address=address,
        websocket_origin=welcome,
        loop=IOLoop.current(),
        websocket_max_message_size=8 * limits().file_bytes + 2**20,
        http_server_kwargs={
            # A link with everything in its query is as long as its packed model and settings.
            "max_header_size": 3 * limits().file_bytes + 2**16,
            "idle_connection_timeout": _IDLE_SECONDS,
        },
        # The scripts must load within this time, on however slow a network.
        session_token_expiration=3600,
        check_unused_sessions_milliseconds=5_000,
    )
    repair_websocket(server)
    return server


def serve(
    port: int = 5006,
    address: str = "127.0.0.1",
    open_browser: bool = True,
    lessons: str | Path | None = None,
    origins: Sequence[str] = (),
) -> None:
    """Serve until interrupted. `origins` are further host[:port] names, such as a proxy's."""
    if lessons is not None and not Path(lessons).is_dir():
        raise ModelError(f"There is no folder {lessons}. Give --lessons a folder of lesson files.", "lessons")
    if ":" in address:
        raise ModelError(
            f"{address!r} has a colon. Give an IPv4 address or a name, and the port with --port.", "address"
        )
    limits()  # a mistyped limit is reported now, not on someone's page
    port = claim(address, port)
    welcome = [pattern for host in own_names(address) for pattern in patterns(host, [port])]
    welcome += [pattern for name in origins for pattern in allowed(name, port)]
    url, *other_urls = (f"http://{host}:{port}/" for host in to_hand_out(address))
    compiling = first_start()
    browser = threading.Thread(target=webbrowser.open if open_browser else None, args=(url,), daemon=True)
    compile_ahead(everything=True)
    with waiting_page(address, port):
        if compiling:
            print("Compiling the solver, as only the first start must.", file=sys.stderr, flush=True)
            browser.start()
        _warm_up()

    shared_cache().solver = Solvers().solve
    # These two settings of Bokeh only look for mistakes in the app's own code, at a tenth of the cost of a move.
    settings.perform_document_validation.set_value(False)
    settings.perform_error_diagnostics.set_value(False)
    server = web_server(address, port, welcome, lessons)
    # A job that holds the interpreter must hand it back to the event loop soon.
    sys.setswitchinterval(0.001)
    server.start()
    print(f"PSA Explorer is at {url}  (Ctrl+C stops it)", flush=True)
    if other_urls:
        print(f"On this machine's other networks it is at {' and '.join(other_urls)}", flush=True)
    if not compiling:
        browser.start()
    with contextlib.suppress(KeyboardInterrupt):
        server.io_loop.start()
