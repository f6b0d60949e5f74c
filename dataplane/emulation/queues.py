"""The queues in which packets wait for a busy machine: deepen them, and count what they drop."""

import json
import os
import re
import socket
from collections.abc import Collection, Iterable
from contextlib import suppress

from anytraffic.dataplane.emulation.borrowing import borrowed_ports
from anytraffic.dataplane.emulation.system import run

QUEUE_BYTES = 2**22

_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_SOL_PACKET, _PACKET_IGNORE_OUTGOING = 263, 23


def deepen(daemon_pids: Iterable[int], interfaces: Collection[str]) -> bool:
    """Enlarge the sockets on which the userspace datapath reads our interfaces.

    By default each holds about 90 packets, a tenth of a second of one HD stream. Open vSwitch
    has no setting for it and the sysctl is machine-wide, so we borrow the daemon's descriptors.
    Returns whether that worked.
    """
    ours = {socket.if_nametoindex(name) for name in interfaces}
    # One unbound socket sends for all ports. Packets queued on a shaped link count against it,
    # and would starve the others.
    done = set()
    with borrowed_ports(daemon_pids, lambda index: index in ours or index == 0) as copies:
        for descriptor, index in copies.items():
            with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as port:
                option = _SO_RCVBUFFORCE if index else _SO_SNDBUFFORCE
                port.setsockopt(socket.SOL_SOCKET, option, QUEUE_BYTES * (1 if index else 16))
                done.add(index)
                # Linux would copy each packet sent, only for Open vSwitch's filter to drop it.
                port.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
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
