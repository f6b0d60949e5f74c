"""`kmb` and `spt`: the heuristics of Noronha and Tobagi, which route one stream at a time.

Section 2.2 of "Evaluation of Multicast Routing Algorithms for Multimedia Streams": the links
without room for a stream are left out, its tree is computed, and only then is the delay checked.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

from anytraffic.routing.bounds import in_time, no_room, too_slow, tree_delay_ms
from anytraffic.routing.check import require_connected
from anytraffic.routing.costs import hops_by_default
from anytraffic.routing.explicit import labelled_plan
from anytraffic.routing.groups import Links
from anytraffic.routing.kmb import kmb_tree
from anytraffic.routing.live.room import Room
from anytraffic.routing.options import Options
from anytraffic.routing.paths import Paths, shortest_paths
from anytraffic.routing.plan import Label, Plan
from anytraffic.topo.network import Network
from anytraffic.traffic.request import Request

Heuristic = Callable[[Paths, int, Iterable[int]], Links]


def kmb(network: Network, requests: Sequence[Request], options: Options) -> Plan:
    """Give each request in turn the tree of Kou, Markowsky and Berman, for directed links."""
    return _in_turn(network, requests, options, kmb_links, hops_by_default(options.link_cost))


def spt(network: Network, requests: Sequence[Request], options: Options) -> Plan:
    """Give each request in turn its shortest paths, by cost or by delay, merged into a tree."""
    return _in_turn(network, requests, options, spt_links, spt_link_cost(options))


def spt_link_cost(options: Options) -> str:
    return "delay" if options.spt_by == "delay" else hops_by_default(options.link_cost)


def kmb_links(paths: Paths, source: int, members: Iterable[int]) -> Links:
    members = list(members)
    return Label.tree(source, kmb_tree(paths, source, members), members).links


def spt_links(paths: Paths, source: int, members: Iterable[int]) -> Links:
    members = list(members)
    parents = {b: a for member in members for a, b in pairwise(paths.path(source, member))}
    return Label.tree(source, parents, members).links


def tree_with_room(paths: Paths, request: Request, heuristic: Heuristic) -> Links | str:
    """The heuristic's tree on the hops of `paths`, or the reason why the request is blocked."""
    for node in request.destinations:
        if not paths.connected(request.source, node):
            return no_room(paths.network, request, node)
    links = heuristic(paths, request.source, request.destinations)
    delay = tree_delay_ms(paths.network, links)
    return links if in_time(request, delay) else too_slow(request, delay)


def _in_turn(
    network: Network,
    requests: Sequence[Request],
    options: Options,
    heuristic: Heuristic,
    link_cost: str,
) -> Plan:
    require_connected(network, requests)
    room, trees = Room(shortest_paths(network, link_cost)), []
    for request in requests:
        trees.append(links := tree_with_room(room.paths(request.mbps), request, heuristic))
        if not isinstance(links, str):
            room.add(links, request.mbps)
    return labelled_plan(network, requests, trees, options.unicast_labels)
