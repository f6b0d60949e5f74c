"""To and from networkx, the graph that users hand in and get back."""

from dataclasses import asdict
from typing import Any

import networkx as nx

from anytraffic.topo.network import Link, Network, Node


def from_networkx(graph: nx.Graph, name: str | None = None) -> Network:
    """Make a network of a graph, keeping the order of its nodes.

    A node may have `name`, `longitude` and `latitude`; an edge `km`, `capacity_mbps`,
    `delay_ms` and `weight`.
    """
    index = {key: place for place, key in enumerate(graph)}
    nodes = [
        Node(str(data.get("name", key)), data.get("longitude"), data.get("latitude"))
        for key, data in graph.nodes(data=True)
    ]
    links = [
        Link(
            min(index[a], index[b]),
            max(index[a], index[b]),
            data.get("km", 1.0),
            data.get("capacity_mbps"),
            data.get("delay_ms"),
            data.get("weight"),
        )
        for a, b, data in graph.edges(data=True)
    ]
    links.sort(key=lambda link: (link.a, link.b))
    return Network(name or graph.name or "network", tuple(nodes), tuple(links))


def to_networkx(network: Network) -> nx.Graph:
    """The network as a graph whose nodes are the names."""
    graph = nx.Graph(name=network.name)
    for node in network.nodes:
        graph.add_node(node.name, **_known(node, "name"))
    for link in network.links:
        graph.add_edge(network.names[link.a], network.names[link.b], **_known(link, "a", "b"))
    return graph


def _known(part: Node | Link, *left_out: str) -> dict[str, Any]:
    return {k: v for k, v in asdict(part).items() if v is not None and k not in left_out}
