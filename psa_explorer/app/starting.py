"""A plain page that holds the port while the solver is first compiled, and gives way to the app."""

import contextlib
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

_PAGE = b"""<!doctype html>
<html lang="en">
<meta charset="utf-8"><meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark">
<title>PSA Explorer</title>
<main style="font: 16px/1.5 system-ui, sans-serif; max-width: 26em; margin: 30vh auto; padding: 0 1em">
<h1 style="font-size: 1.3em">PSA Explorer is compiling its solver</h1>
<p>That happens only on the first start. The app opens here when it is done.</p>
<progress aria-label="Compiling" style="width: 100%"></progress>
</main>
<script>
const ask = () => fetch(location.href, { method: "HEAD" }).then(reply => reply.status !== 503, () => false)
  .then(ready => ready ? location.reload() : setTimeout(ask, 500));
ask();
</script>
"""


class _Waiting(BaseHTTPRequestHandler):
    def do_HEAD(self) -> None:
        self.send_response(HTTPStatus.SERVICE_UNAVAILABLE)
        self.send_header("Content-Type", "text/html")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()

    def do_GET(self) -> None:
        self.do_HEAD()
        self.wfile.write(_PAGE)

    def log_message(self, *_: object) -> None:
        """A page asks twice a second."""


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


@contextlib.contextmanager
def waiting_page(address: str, port: int) -> Iterator[None]:
    with _Server((address, port), _Waiting) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
