"""Start the controller as a process of its own."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from anytraffic.topo.errors import AnyTrafficError


class ControllerProcess:
    """Opens the controller's sockets at once, so that a taken port is found before all else."""

    def __init__(
        self, port: int, api_path: Path, folder: Path, environment: dict[str, str]
    ) -> None:
        self.port = port
        self.log_path = folder / "controller.log"
        self._api_path = api_path
        self._folder = folder
        self._environment = environment
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            try:
                openflow = socket.create_server(("127.0.0.1", self.port), backlog=1024)
            except OSError as error:
                raise AnyTrafficError(
                    f"the controller cannot listen on 127.0.0.1:{self.port} "
                    f"({os.strerror(error.errno or 0)}); choose another with --controller-port"
                ) from None
            self.port = resources.enter_context(openflow).getsockname()[1]
            api = resources.enter_context(socket.socket(socket.AF_UNIX))
            api.bind(str(self._api_path))
            self._api_path.chmod(0o600)
            api.listen(128)
            self._folder.mkdir(exist_ok=True)
            descriptors = [openflow.fileno(), api.fileno()]
            with self.log_path.open("ab") as log_file:
                process = subprocess.Popen(
                    # -P keeps the user's current folder off root's module path.
                    [sys.executable, "-P", "-m", "anytraffic.controller", *map(str, descriptors)],
                    stdin=subprocess.PIPE,
                    stdout=log_file,
                    stderr=log_file,
                    pass_fds=descriptors,
                    env=self._environment,
                    start_new_session=True,
                )
            api.close()
            resources.enter_context(process)
            resources.callback(process.kill)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
