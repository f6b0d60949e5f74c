"""Read requests from a CSV file with the columns source, destinations, mbps and group."""

import csv
from ipaddress import IPv4Address
from pathlib import Path

from anytraffic.topo.errors import InputError
from anytraffic.topo.network import Network
from anytraffic.traffic.request import Request, with_groups


def read_demands(path: Path, network: Network) -> list[Request]:
    """The file's requests, in its order."""
    try:
        rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines(), restval="")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    missing = {"source", "destinations", "mbps"} - set(rows.fieldnames or ())
    if missing:
        raise InputError(f"{path}, row 1: no column named {', '.join(sorted(missing))}")
    requests = []
    for row in rows:
        try:
            requests.append(
                Request(
                    network.find(row["source"]),
                    tuple(network.find(name) for name in row["destinations"].split("|")),
                    float(row["mbps"]),
                    IPv4Address(row["group"]) if row.get("group") else None,
                )
            )
        except ValueError as error:
            raise InputError(f"{path}, row {rows.line_num}: {error}") from None
    return with_groups(requests)
