"""The queues in which packets wait for a busy machine: deepen them, and count what they drop."""

import ctypes
import json
import os
import re
import socket
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from anytraffic.dataplane.emulation.system import run

QUEUE_BYTES = 2**22

_PIDFD_GETFD = 438  # the same system call number on every architecture
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33


def deepen(daemon_pid: int, interfaces: Collection[str], own_daemon: bool) -> bool:
    """Enlarge the sockets on which the userspace datapath reads our interfaces.

    By default each holds about 90 packets, a tenth of a second of one HD stream. Open vSwitch
    has no setting for it and the sysctl is machine-wide, so we borrow the daemon's descriptors.
    Returns whether that worked; it needs Linux 5.6 and the right to trace the daemon.
    """
    ours = {socket.if_nametoindex(name) for name in interfaces}
    rows = (line.split() for line in Path("/proc/net/packet").read_text().splitlines()[1:])
    index_of = {f"socket:[{row[-1]}]": int(row[4]) for row in rows}
    libc = ctypes.CDLL(None, use_errno=True)
    done = set()
    with suppress(OSError), open(os.pidfd_open(daemon_pid), "rb", buffering=0) as daemon:
        for link in Path(f"/proc/{daemon_pid}/fd").iterdir():
            with suppress(OSError, ValueError):
                index = index_of.get(os.readlink(link))
                # One unbound socket sends for all ports. Packets queued on a shaped link count
                # against it, and would starve the others.
                if index in ours or (index == 0 and own_daemon):
                    borrowed = libc.syscall(_PIDFD_GETFD, daemon.fileno(), int(link.name), 0)
                    with socket.socket(fileno=borrowed) as port:
                        option = _SO_RCVBUFFORCE if index else _SO_SNDBUFFORCE
                        port.setsockopt(
                            socket.SOL_SOCKET, option, QUEUE_BYTES * (1 if index else 16)
                        )
                    done.add(index)
    return ours <= done


def dropped(interfaces: Collection[str]) -> int:
    """Packets so far that arrived on these interfaces faster than the switch could take them."""
    sockets = run("ss", "--packet", "--all", "--memory", "--oneline", "--no-header")
    found = re.findall(r"\*:(\S+)\s.*skmem:\(.*,d(\d+)\)", sockets)
    in_sockets = sum(int(count) for name, count in found if name in interfaces)
    links = json.loads(run("ip", "-json", "-stats", "link", "show"))
    return in_sockets + sum(
        link["stats64"]["tx"]["dropped"] for link in links if link["ifname"] in interfaces
    )
