"""Show on standard error how far a long run has come."""

import sys
import time
from typing import Self


class Progress:
    """Call it with the cases done and their total.

    A terminal gets one line that is rewritten. A log gets a line for each tenth.
    """

    def __init__(self, name: str) -> None:
        self._name, self._started = name, time.monotonic()
        self._live, self._tenths = sys.stderr.isatty(), -1

    def __call__(self, done: int, total: int) -> None:
        seconds = time.monotonic() - self._started
        text = f"{self._name}: {done:,} of {total:,} cases, {seconds:.0f} s"
        if 2 < done < total:
            text += f", about {seconds * (total - done) / done:.0f} s to go"
        tenths = 10 * done // max(total, 1)
        if self._live:
            print(f"\r{text}\033[K", end="", file=sys.stderr, flush=True)
        elif tenths > self._tenths:
            print(text, file=sys.stderr, flush=True)
        self._tenths = tenths

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live and self._tenths >= 0:
            print(file=sys.stderr)
