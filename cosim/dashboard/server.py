"""The dashboard's process. Its stop goes by the run's stop file, so it works while the loop hangs."""

import asyncio
import contextlib
import hmac
import json
import os
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from cosim.dashboard.metrics import metrics
from cosim.dashboard.state import State
from cosim.recording.emergency import request_stop
from hil.child import Parent, serve_parent

_USUAL_PORT = 8765
#: How long an open page is given to see the end.
_LINGER_S = 1.5
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'"
)


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads, allow_reuse_address = True, os.name != "nt"
    state: State
    token: str
    watched = False

    def handle_error(self, *_: Any) -> None:
        """A browser that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, state = urlsplit(self.path).path, self.server.state
        if not self._is_local():
            self._json({"error": "ask for 127.0.0.1 or localhost"}, HTTPStatus.FORBIDDEN)
        elif path in _FILES:
            self._answer(resources.files(__package__).joinpath(_FILES[path][0]).read_bytes(), _FILES[path][1])
        elif path == "/about":
            self._json(state.about)
        elif path == "/state":
            self.server.watched = True
            self._json(state.for_page())
        elif path == "/metrics":
            self._answer(metrics(state).encode(), "text/plain; version=0.0.4")
        else:
            self._json({"error": "there is no such page"}, HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        state, given = self.server.state, self.headers.get("Authorization", "").removeprefix("Bearer ")
        if not (self._is_local() and hmac.compare_digest(given.encode(), self.server.token.encode())):
            self._json({"error": "this needs the token from the address that the run printed"}, HTTPStatus.FORBIDDEN)
        elif urlsplit(self.path).path != "/stop":
            self._json({"error": "there is no such action"}, HTTPStatus.NOT_FOUND)
        elif state.folder is None or state.ended:
            self._json({"error": "the run is not going on"}, HTTPStatus.CONFLICT)
        else:
            try:
                error = "" if request_stop(state.folder) else "no process of the run answers"
            except OSError as failure:
                error = str(failure)
            self._json({"error": error} if error else {}, HTTPStatus.SERVICE_UNAVAILABLE if error else HTTPStatus.OK)

    def log_message(self, *_: Any) -> None:
        """An address holds the token."""

    def _is_local(self) -> bool:
        """Another site's page must not reach us under a name of its own."""
        return urlsplit(f"//{self.headers.get('Host', '')}").hostname in ("127.0.0.1", "localhost", "::1")

    def _json(self, data: Any, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._answer(json.dumps(data, separators=(",", ":")).encode(), "application/json", status)

    def _answer(self, body: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        headers = {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Cache-Control": "no-store",
        }
        headers |= {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"}
        for name, value in (headers | {"Referrer-Policy": "no-referrer"}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def _listen(port: int | None) -> _Server:
    with contextlib.suppress(*[OSError] * (port is None)):
        return _Server(("127.0.0.1", port or _USUAL_PORT), _Handler)
    return _Server(("127.0.0.1", 0), _Handler)


async def main(parent: Parent) -> None:
    if not (setup := await parent.receive()):
        return None
    try:
        server = _listen(setup["port"])
    except (OSError, OverflowError) as error:
        return parent.send("ready", error=f"cannot listen on port {setup['port']} ({error})")
    state = server.state = State(setup["about"])
    server.token = setup["token"]
    threading.Thread(target=server.serve_forever, daemon=True).start()
    parent.send("ready", port=server.server_address[1])
    if hasattr(os, "nice"):
        os.nice(5)
    while message := await parent.receive():
        match message.pop("kind"):
            case "folder":
                state.folder = Path(message["path"])
            case "row":
                state.take(message["row"])
            case "ended":
                state.ended = message
    return await asyncio.sleep(_LINGER_S * server.watched)


if __name__ == "__main__":
    serve_parent(main)
