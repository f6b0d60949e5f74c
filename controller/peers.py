"""Find out which local user is at the other end of a TCP connection on loopback."""

import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_ESTABLISHED = "01"


def users_of_peers(connections: Sequence[socket.socket]) -> list[int | None]:
    """The user ID that owns each peer's socket, or None where that cannot be told.

    Reading the kernel's table takes some 15 ms, however many are looked up in it.
    """
    users = {}
    with suppress(OSError):
        rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines())
        # A socket that its program has closed is listed as root's, with no inode.
        users = {(r[1], r[2]): int(r[7]) for r in rows if r[3] == _ESTABLISHED and r[9] != "0"}

    def user_of(connection: socket.socket) -> int | None:
        try:
            return users.get((_spelt(connection.getpeername()), _spelt(connection.getsockname())))
        except OSError:
            return None

    return list(map(user_of, connections))


def user_of_peer(connection: socket.socket) -> int | None:
    return users_of_peers([connection])[0]


def _spelt(address: tuple[str, int]) -> str:
    return f"{int.from_bytes(socket.inet_aton(address[0]), sys.byteorder):08X}:{address[1]:04X}"
