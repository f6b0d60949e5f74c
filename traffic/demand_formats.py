"""The formats of demand files, each read into the same records."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from anytraffic.topo.attributes import lowered
from anytraffic.topo.errors import InputError, at, shown, some
from anytraffic.topo.files import HEAD, InputFile
from anytraffic.topo.formats.counted import counted_rows
from anytraffic.topo.formats.node_link import check_version
from anytraffic.topo.formats.sndlib import is_sndlib, parse_sndlib
from anytraffic.topo.limits import check_limit
from anytraffic.topo.markup import parse_yaml
from anytraffic.topo.network import Network
from anytraffic.topo.quantities import DELAY, RATE, Meaning
from anytraffic.topo.sheets import Record, columns_of, fields_of, find_sheet
from anytraffic.traffic.workload import MAX_REQUESTS

log = logging.getLogger(__name__)

MEANINGS = (
    Meaning("source", "source src from sender origin ingress"),
    Meaning(
        "destinations",
        "destinations destination dest dests dst to target targets receiver receivers members",
    ),
    Meaning(
        "mbps", "mbps kbps gbps bps mbit/s kbit/s gbit/s rate bitrate bandwidth bw demand", RATE
    ),
    Meaning("group", "group groupaddress multicastgroup"),
    Meaning("max_delay_ms", "maxdelay delaybound delay maxlatency latency", DELAY),
)
REQUIRED = ("source", "destinations", "mbps")
_OF_A_PLAN = ("labels", "links", "number", "udp_port", "blocked")
_YAML_KEY = r"[\"']?(requests|demands)[\"']?\s*:(\s|$)"


@dataclass
class Listing:
    """A file's requests, each after its place there, before any is checked."""

    records: Iterable[tuple[str, Record]]
    decimal: str = "."


def list_demands(file: InputFile, network: Network) -> Listing:
    """Tell the format from the content, and read it."""
    if file.is_json and file.path.suffix.lower() in (".yaml", ".yml"):  # YAML's own brackets
        return list_document(parse_yaml(file.text), file.path)
    if file.is_json:
        return list_document(file.json, file.path)
    if is_sndlib(file):
        instance = parse_sndlib(file)
        return _matrix(instance.demands, instance.unit, file.path)
    if file.is_xml:
        raise InputError(f"it is XML with the root {shown(file.xml.tag)}, not SNDlib's")
    if file.starts(r"DEMANDS\s+[0-9]+(\n|$)"):
        return _matrix(_repetita(file, network), "kbps", file.path)
    like_yaml = file.starts(r"---|%YAML|-\s|\{") or file.has_line(_YAML_KEY)
    if like_yaml and not _has_header(file):  # a table's title can look like YAML
        return list_document(parse_yaml(file.text), file.path)
    return _table(file)


def _is_header(cells: list[Any]) -> bool:
    return fields_of(cells, MEANINGS) >= set(REQUIRED)


def _has_header(file: InputFile) -> bool:
    def is_header(cells: list[Any]) -> bool:
        return _is_header(cells) and not any(":" in cell for cell in cells)

    return find_sheet(file, MEANINGS, is_header, "demands") is not None


def _table(file: InputFile) -> Listing:
    sheet = find_sheet(file, MEANINGS, _is_header, "demands")
    if sheet is None:
        near = find_sheet(
            file, MEANINGS, lambda cells: len(fields_of(cells, MEANINGS)) >= 2, "demands"
        )
        if near is None:
            start = (
                "" if file.is_workbook else f"; it starts {shown(file.text[:HEAD].strip()[:60])}"
            )
            raise InputError(f"no header names the columns source, destinations and mbps{start}")
        missing = [field for field in REQUIRED if field not in fields_of(near.titles, MEANINGS)]
        raise InputError(
            f"row {near.number}: no column named {' or '.join(missing)} among {some(near.titles)}"
        )
    check_limit(sheet.size, MAX_REQUESTS, "requests")
    records, decimal = sheet.records(MEANINGS, file.path)
    return Listing(((f"row {number}", record) for number, record in records), decimal)


def list_document(document: Any, origin: object) -> Listing:
    """The requests of JSON or YAML: a list, alone or under `requests` or `demands`."""
    items = document
    if isinstance(document, dict):
        check_version(document)
        keys = lowered(document)
        graph = keys.get("graph")
        if isinstance(graph, dict) and isinstance(graph.get("demands"), dict):
            return _matrix(_topohub(graph["demands"], keys.get("nodes")), "", origin)
        items = keys.get("requests", keys.get("demands"))
    if not isinstance(items, list):
        raise InputError("expected a list of requests, alone or under the key 'requests'")
    check_limit(len(items), MAX_REQUESTS, "requests")
    return Listing(_objects(items, origin))


def _objects(items: list[Any], origin: object) -> Iterator[tuple[str, Record]]:
    unread: dict[str, None] = {}
    for number, item in enumerate(items, 1):
        with at(place := f"request {number}"):
            if not isinstance(item, dict):
                raise InputError(f"expected source, destinations and mbps, not {shown(item)}")
            keys, values = list(map(str, item)), list(item.values())
            columns = columns_of(keys, MEANINGS)
        unread |= {k: None for i, k in enumerate(keys) if i not in columns and k not in _OF_A_PLAN}
        yield place, {meaning.field: (values[i], unit) for i, (meaning, unit) in columns.items()}
    if unread:
        log.warning("%s: ignored the key(s) %s", origin, some(list(unread)))


def _matrix(entries: Iterable[tuple[str, str, str, Any]], unit: str, origin: object) -> Listing:
    """A traffic matrix, from its entries: place, source, destination and rate."""

    def records() -> Iterator[tuple[str, Record]]:
        diagonal = 0
        for place, source, destination, rate in entries:
            if source and source == destination:
                diagonal += 1
            else:
                ends: Record = {"source": (source, ""), "destinations": ([destination], "")}
                yield place, ends | {"mbps": (rate, unit)}
        if diagonal:
            log.warning("%s: left out %d demand(s) from a node to itself", origin, diagonal)

    return Listing(records())


def _repetita(file: InputFile, network: Network) -> Iterator[tuple[str, str, str, str]]:
    names = {str(node): name for node, name in enumerate(network.names)}
    for _, place, words in counted_rows(file, {"demands": ("label src dest bw", MAX_REQUESTS)}):
        source, destination, rate = words[-3:]
        for end in (source, destination):
            if end not in names:
                raise InputError(
                    f"{place}: {network.name} has no node number {shown(end)}; "
                    f"its {len(network):,} nodes count from 0"
                )
        yield place, names[source], names[destination], rate


def _topohub(demands: dict[Any, Any], nodes: Any) -> Iterator[tuple[str, str, str, Any]]:
    listed: Sequence[Any] = nodes if isinstance(nodes, list) else ()
    names = {
        str(n.get("id")): str(n.get("name", n.get("id"))) for n in listed if isinstance(n, dict)
    }
    for source, row in demands.items():
        if not isinstance(row, dict):
            raise InputError(f"the demands of node {shown(source)} are not an object")
        for destination, rate in row.items():
            a, b = (names.get(str(end), str(end)) for end in (source, destination))
            yield f"demand from {shown(a)} to {shown(b)}", a, b, rate
