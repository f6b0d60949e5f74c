"""The controller's process. It inherits its two listening sockets, and ends with its parent."""

import logging
import os
import socket
import sys
import threading

from anytraffic.controller.api import serve_api
from anytraffic.controller.app import serve_switches
from anytraffic.controller.core import Controller
from anytraffic.controller.worker import Worker


def main(openflow_descriptor: str, api_descriptor: str) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("anytraffic").setLevel(logging.INFO)
    controller, worker = Controller(), Worker()
    for serve, descriptor in ((serve_switches, openflow_descriptor), (serve_api, api_descriptor)):
        listener = socket.socket(fileno=int(descriptor))
        threading.Thread(target=serve, args=(listener, controller, worker), daemon=True).start()
    sys.stdin.read()  # the parent holds the other end
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
