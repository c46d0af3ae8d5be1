"""A loopback proxy in front of the app, which fails as networks do."""

import contextlib
import socket
import threading

LONGEST_LINE = 8192  # nginx's default, for the request line and for each header


class Flow(threading.Event):
    """Set while one connection's data passes."""

    websocket = False


class Proxy:
    """Passes everything on to `target`, a port. While `open` is false, it drops each new connection."""

    def __init__(self):
        self.target, self.open, self.longest_line = None, True, LONGEST_LINE
        # Called with the head of each websocket's request, which is dropped if the result is false.
        self.on_websocket = lambda head: True
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}/"
        self._flows = {}  # by the browser's socket
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Both ends learn that their connections are gone."""
        self.open = False
        for browser, flowing in list(self._flows.items()):
            _shut(browser)
            flowing.set()

    def stall(self, websockets_only=False):
        """The connections stay open, but nothing passes."""
        for flowing in list(self._flows.values()):
            if flowing.websocket or not websockets_only:
                flowing.clear()

    def flow(self):
        for flowing in list(self._flows.values()):
            flowing.set()

    def close(self):
        self.cut()
        _shut(self._listener)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, browser):
        flowing = self._flows[browser] = Flow()
        flowing.set()
        with browser, contextlib.suppress(OSError):
            if self.open:
                with socket.create_connection(("127.0.0.1", self.target)) as server:
                    threading.Thread(target=_answers, args=(server, browser, flowing), daemon=True).start()
                    try:
                        self._requests(browser, server, flowing)
                    finally:
                        _shut(server)
        del self._flows[browser]

    def _requests(self, browser, server, flowing):
        while data := browser.recv(2**16):
            if not flowing.websocket:  # a request without a body
                while not data.endswith(b"\r\n\r\n") and (more := browser.recv(2**16)):
                    data += more
                flowing.websocket = b"upgrade: websocket" in data.lower()
                if max(map(len, data.splitlines())) > self.longest_line:
                    return
                if flowing.websocket and not self.on_websocket(data):
                    return
            flowing.wait()
            server.sendall(data)


def _answers(server, browser, flowing):
    with contextlib.suppress(OSError):
        while data := server.recv(2**16):
            flowing.wait()
            browser.sendall(data)
    _shut(browser)


def _shut(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
