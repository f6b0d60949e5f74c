"""Borrow the descriptors by which the userspace datapath reads its ports.

That needs Linux 5.6 and the right to trace the daemon. It only ever makes things quicker, so
whatever goes wrong here, nothing is borrowed and nothing is raised.
"""

import ctypes
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

# The same numbers on every architecture. Not every Python has os.pidfd_open: conda's lacks it.
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438


@contextmanager
def borrowed_ports(
    pids: Iterable[int], is_wanted: Callable[[int], bool] = lambda index: True
) -> Iterator[dict[int, int]]:
    """Yield copies of these processes' packet sockets, each with the index of its interface."""
    copies: dict[int, int] = {}
    try:
        with suppress(Exception):
            sockets = {name: index for name, index in _packet_sockets() if is_wanted(index)}
            for pid in pids:
                with suppress(OSError):
                    copies.update(_copies(pid, sockets))
        yield copies
    finally:
        _close(list(copies))


def _packet_sockets() -> Iterator[tuple[str, int]]:
    """Yield the name that /proc gives each packet socket, and the index of its interface."""
    for row in map(str.split, Path("/proc/net/packet").read_text().splitlines()[1:]):
        yield f"socket:[{row[-1]}]", int(row[4])


def _copies(pid: int, sockets: dict[str, int]) -> Iterator[tuple[int, int]]:
    system_call = ctypes.CDLL(None).syscall
    process = system_call(_PIDFD_OPEN, pid, 0)
    if process < 0:
        return
    try:
        for link in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                if (name := os.readlink(link)) in sockets:
                    copy = system_call(_PIDFD_GETFD, process, int(link.name), 0)
                    if copy >= 0:
                        yield copy, sockets[name]
    finally:
        os.close(process)


def _close(descriptors: list[int]) -> None:
    """The last to close a port waits some 15 ms for the kernel. Threads wait together."""

    def close_all() -> None:
        with suppress(IndexError):
            while True:
                os.close(descriptors.pop())

    with suppress(RuntimeError), ThreadPoolExecutor(64) as pool:  # there may be no thread to spare
        for _ in range(min(len(descriptors), 64)):
            pool.submit(close_all)
    close_all()
