"""The document that `plan` prints, and the files that it saves."""

import json
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from anytraffic.dataplane.build import Build
from anytraffic.dataplane.case import Case
from anytraffic.dataplane.rules import Group, Rule
from anytraffic.experiments.store import (
    check_writable,
    csv_text,
    json_text,
    write_whole,
    xlsx_bytes,
)
from anytraffic.topo.network import HOST_PORT, Network, host_name, switch_name
from anytraffic.traffic.demands import demand_rows

_FILES = ("network.graphml", "demands.csv", "demands.xlsx", "plan.json")
_RULES_MARK = "# anytraffic:"


def plan_document(case: Case, built: Build) -> dict[str, Any]:
    """The five counts, and all that is needed to install the same plan again."""
    figures = built.counts._asdict() | {"ways_too_long": built.ways_too_long}
    return case.settings() | figures | replace(case, plan=built.plan).to_document()


def plan_paths(network: Network, folder: Path) -> list[Path]:
    """The files that `save_plan` writes."""
    switches = map(switch_name, range(len(network)))
    rules = [f"rules/{switch}.{kind}" for switch in switches for kind in ("groups", "flows")]
    return [folder / name for name in (*rules, *_FILES)]


def save_plan(case: Case, built: Build, folder: Path, overwrite: bool = False) -> None:
    """Save the plan, its demands, its network and each switch's rules. plan.json comes last."""
    from anytraffic.topo.graphs import graphml_text  # networkx is slow to import

    network = case.network
    rows = demand_rows((route.request for route in built.plan.routes), network)
    contents: list[str | bytes] = [
        *(text for node in range(len(network)) for text in rules_texts(built, node)),
        graphml_text(network),
        "\ufeff" + csv_text(rows),  # without the mark, Excel takes UTF-8 for a legacy code page
        xlsx_bytes(rows, "demands"),
        json_text(plan_document(case, built)),
    ]
    paths = plan_paths(network, folder)
    check_writable(paths, overwrite)
    for path, content in zip(paths, contents, strict=True):
        write_whole(path, content)
    if overwrite:
        _remove_stale_rules(folder / "rules", set(paths))


def rules_texts(built: Build, node: int) -> tuple[str, str]:
    """One switch's groups and flows, for `ovs-ofctl -O OpenFlow13 add-groups` and `add-flows`."""
    network = built.plan.network

    def named(index: int) -> str:
        return f"{switch_name(index)} {json.dumps(network.names[index])}"

    head = [f"{_RULES_MARK} {named(node)}", f"# port {HOST_PORT}: {host_name(node)}"]
    head += [f"# port {network.ports[node, n]}: {named(n)}" for n in network.neighbours[node]]
    entries = built.tables.switches[node].values()
    groups = sorted(entry for entry in entries if isinstance(entry, Group))
    rules = [entry for entry in entries if isinstance(entry, Rule)]
    rules.sort(key=lambda rule: (rule.table, -rule.priority))
    return "\n".join([*head, *map(str, groups), ""]), "\n".join([*head, *map(str, rules), ""])


def _remove_stale_rules(folder: Path, fresh: set[Path]) -> None:
    """Remove the rules that we saved for switches which only an earlier network had."""
    for path in set(folder.iterdir()) - fresh:
        ours = re.fullmatch(r"s[0-9]+\.(groups|flows)", path.name) and path.is_file()
        if ours and os.access(path, os.R_OK) and path.read_bytes().startswith(_RULES_MARK.encode()):
            path.unlink()
