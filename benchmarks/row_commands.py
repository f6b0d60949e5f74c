"""How long the user waits: for the help, and for the README's first command after set-up."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Line, Settings, median_seconds, run_command
from switches import require_root

LAUNCHER = Path(__file__).resolve().parent.parent / "topo/cost266.py"


def measure(settings: Settings) -> Iterator[Line]:
    yield Line(
        "anytraffic --help", "s", run_command("--help", repeats=9).seconds, "the limit", 0.3, 1
    )
    require_root()
    with TemporaryDirectory() as folder:
        command = [sys.executable, LAUNCHER, "--no-install", "--out", folder, "--overwrite"]
        command += ["--daemons", "1"]  # as on a terminal, where it ends at the prompt
        quiet = {"stdin": subprocess.DEVNULL, "capture_output": True, "check": True}
        [seconds] = median_seconds(
            [lambda: subprocess.run(command, **quiet)], settings.repeats or 1
        )
    yield Line("python3 topo/cost266.py", "s", seconds, "the limit", 60, 1)
