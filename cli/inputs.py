"""The arguments that say which network and which requests, shared by the commands."""

import argparse
from pathlib import Path
from typing import Any

from anytraffic.cli.scheme_options import add_options, read_options
from anytraffic.dataplane.case import Case
from anytraffic.dataplane.encodings import ENCODINGS
from anytraffic.topo.errors import InputError
from anytraffic.topo.load import load_network
from anytraffic.traffic.demands import read_demands
from anytraffic.traffic.workload import papers_workload


def add_case(parser: argparse.ArgumentParser) -> None:
    """Add NETWORK, the workload, the encoding and the routing options."""
    parser.add_argument("network", metavar="NETWORK", help="cost266 or germany50")
    workload = parser.add_argument_group("workload (the papers' own, unless --demands is given)")
    workload.add_argument("--demands", type=Path, metavar="FILE", help="read requests from a file")
    workload.add_argument("--requests", type=int, metavar="N", help="per node (default: 150)")
    workload.add_argument(
        "--unicast-share", type=float, metavar="SHARE", help="from 0 to 1 (default: 0.75)"
    )
    parser.add_argument("--encoding", choices=ENCODINGS, default="mpls", help="(default: mpls)")
    add_options(parser)


def read_case(arguments: argparse.Namespace, scheme: str | None = None) -> Case:
    """The case that the arguments describe, under `scheme` or else the default one."""
    options = read_options(arguments)
    network = load_network(arguments.network)
    workload: dict[str, Any]
    if arguments.demands is None:
        per_node = 150 if arguments.requests is None else arguments.requests
        share = 0.75 if arguments.unicast_share is None else arguments.unicast_share
        requests = papers_workload(network, per_node, share, options.seed)
        workload = {"requests": per_node, "unicast_share": share, "seed": options.seed}
    elif arguments.requests is None and arguments.unicast_share is None:
        requests = read_demands(arguments.demands, network)
        workload = {"demands": str(arguments.demands)}
    else:
        raise InputError("--demands cannot go with --requests or --unicast-share")
    scheme = scheme or Case.scheme
    return Case(network, tuple(requests), scheme, arguments.encoding, options, workload)
