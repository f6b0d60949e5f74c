"""What the rows share: their results, and ways to time a function or a command."""

import gc
import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple


class NotMeasured(Exception):
    """A row lacks something that it needs, or one side gave a wrong answer."""


class Settings(NamedTuple):
    repeats: int | None
    steinlib: Path | None


class Line(NamedTuple):
    """A figure of ours, and the peer's."""

    work: str
    unit: str
    ours: float
    peer: str | None = None
    theirs: float | None = None
    target: float | None = None
    """The lowest `ratio` that will do."""
    more_is_better: bool = False

    @property
    def ratio(self) -> float | None:
        """How many times better than the peer's our figure is."""
        if self.theirs is None:
            return None
        over, under = (self.ours, self.theirs) if self.more_is_better else (self.theirs, self.ours)
        return over / under if under else math.inf


def median_seconds(sides: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Time each function. They take turns, so that a busy moment hits all of them.

    A first round, for imports and compiling, is not counted. As in timeit, the collector is off.
    """

    def seconds(side: Callable[[], object]) -> float:
        gc.disable()
        try:
            started = time.perf_counter()
            side()
            return time.perf_counter() - started
        finally:
            gc.enable()

    rounds = [[seconds(side) for side in sides] for _ in range(1 + repeats)][1:]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


class Usage(NamedTuple):
    seconds: float
    peak_mb: float


# A process inherits its parent's peak of memory, so a small one must stand in between.
_GO_BETWEEN = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
sys.exit(status)
"""


def run_command(*arguments: object, repeats: int = 1) -> Usage:
    """The median time and peak memory of `anytraffic ARGUMENTS`, start-up included."""
    words = ["anytraffic", *map(str, arguments)]
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, "-m", *words]
    runs = []
    for _ in range(repeats):
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if done.returncode:
            raise NotMeasured(f"'{' '.join(words)}' ended with status {done.returncode}")
        runs.append(map(float, done.stdout.split()))
    return Usage(*map(statistics.median, zip(*runs, strict=True)))
