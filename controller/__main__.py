"""The controller's process. It inherits its two listening sockets, and ends with its parent."""

import json
import logging
import os
import socket
import sys
import threading
import time
from pathlib import Path

from anytraffic.controller.api import serve_api
from anytraffic.controller.app import serve_switches
from anytraffic.controller.core import Controller
from anytraffic.controller.journal import Journal
from anytraffic.controller.routes import Routes
from anytraffic.controller.settings import Settings
from anytraffic.controller.worker import Worker
from anytraffic.dataplane.build import collect_garbage_rarely

TICK_SECONDS = 0.1


def main(openflow_descriptor: str, api_descriptor: str, folder: str) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("anytraffic").setLevel(logging.INFO)
    collect_garbage_rarely()
    settings = Settings(**json.loads(sys.stdin.readline()))
    controller, worker = Controller(Journal(Path(folder, "state.db")), settings), Worker()
    openflow, api = (socket.socket(fileno=int(d)) for d in (openflow_descriptor, api_descriptor))

    def tick() -> None:
        while True:
            worker.post(controller.tick).result()
            time.sleep(TICK_SECONDS)

    for target in (
        lambda: serve_switches(openflow, controller, worker, settings),
        lambda: serve_api(api, Routes(controller, worker).table),
        tick,
    ):
        threading.Thread(target=target, daemon=True).start()
    sys.stdin.read()  # the parent holds the other end
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
