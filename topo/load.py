"""From the NETWORK argument of a command to a network."""

import topohub

from anytraffic.topo.errors import InputError
from anytraffic.topo.network import Link, Network, Node

BUILT_INS = {"cost266": "sndlib/cost266", "germany50": "sndlib/germany50"}


def load_network(source: str) -> Network:
    """Load a built-in network by name."""
    name = source.lower()
    if name not in BUILT_INS:
        raise InputError(f"unknown network {source!r}; the built-ins are {', '.join(BUILT_INS)}")
    data = topohub.get(BUILT_INS[name])
    index = {node["id"]: place for place, node in enumerate(data["nodes"])}
    nodes = [Node(node["name"], *node["pos"]) for node in data["nodes"]]
    ends = [(sorted((index[e["source"]], index[e["target"]])), e["dist"]) for e in data["edges"]]
    return Network(name, tuple(nodes), tuple(Link(a, b, km) for (a, b), km in sorted(ends)))
