"""Find out which local user is at the other end of a TCP connection on loopback."""

import socket
import sys
from pathlib import Path

_ESTABLISHED = "01"


def user_of_peer(connection: socket.socket) -> int | None:
    """The user ID that owns the peer's socket, or None if that cannot be told."""

    def spelt(address: tuple[str, int]) -> str:
        return f"{int.from_bytes(socket.inet_aton(address[0]), sys.byteorder):08X}:{address[1]:04X}"

    try:
        wanted = [spelt(connection.getpeername()), spelt(connection.getsockname()), _ESTABLISHED]
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    except OSError:
        return None
    # A socket that its program has closed is listed as root's, with no inode.
    return next((int(row[7]) for row in rows if row[1:4] == wanted and row[9] != "0"), None)
