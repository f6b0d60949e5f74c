"""The control API: JSON over HTTP, on a Unix socket that only its owner can open."""

import json
import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from anytraffic.controller.core import Controller
from anytraffic.controller.worker import Worker
from anytraffic.dataplane.case import Case
from anytraffic.topo.errors import AnyTrafficError, InputError

log = logging.getLogger(__name__)

Document = dict[str, Any]

ROUTES: dict[tuple[str, str], Callable[[Controller, Document], Document]] = {
    ("GET", "/health"): lambda controller, _: controller.health(),
    ("GET", "/state"): lambda controller, _: controller.state(),
    ("PUT", "/plan"): lambda controller, body: controller.install(Case.from_document(body)),
}


def serve_api(listener: socket.socket, controller: Controller, worker: Worker) -> None:
    """Answer requests on a socket that is already listening. Never returns."""

    class Handler(BaseHTTPRequestHandler):
        def respond(self) -> None:
            try:
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
                route = ROUTES[self.command, self.path]
                status, answer = HTTPStatus.OK, worker.call(lambda: route(controller, body))
            except InputError as error:
                status, answer = HTTPStatus.BAD_REQUEST, {"error": str(error)}
            except AnyTrafficError as error:
                status, answer = HTTPStatus.CONFLICT, {"error": str(error)}
            content = json.dumps(answer).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_PUT = respond

        def log_message(self, format: str, *args: Any) -> None:
            log.debug(format, *args)

    def converse(connection: socket.socket) -> None:
        with connection, suppress(OSError):
            Handler(connection, ("local", 0), None)  # type: ignore[arg-type]

    while True:
        threading.Thread(target=converse, args=listener.accept()[:1], daemon=True).start()
