"""Approach 2 of the AnyTraffic papers: a Steiner tree for each group, a path for each unicast."""

from collections.abc import Iterable, Sequence

from anytraffic.routing.options import Options
from anytraffic.routing.paths import Paths, shortest_paths
from anytraffic.routing.plan import Label, Plan, Route
from anytraffic.routing.shortest_path import on_own_paths
from anytraffic.topo.network import Network
from anytraffic.traffic.request import Request


def steiner(network: Network, requests: Sequence[Request], options: Options) -> Plan:
    """Give each multicast request a tree of its own, and each unicast request a path."""
    paths = shortest_paths(network, options.link_cost)

    def route(request: Request) -> Route:
        if not request.multicast:
            return on_own_paths(request, paths)
        parents = minimum_cost_path_tree(paths, request.source, request.destinations)
        return Route(request, (Label.tree(request.source, parents, request.destinations),))

    return Plan(network, tuple(map(route, requests)))


def minimum_cost_path_tree(paths: Paths, source: int, members: Iterable[int]) -> dict[int, int]:
    """Grow a tree by the shortest path to the nearest member; return each node's parent.

    This is Takahashi and Matsuyama's heuristic. With symmetric costs it is within twice the
    optimum. Given the shortest paths, it takes O(members x tree nodes) time.
    """
    lengths_to = {member: paths.lengths_to(member) for member in sorted(members)}
    nearest = {member: (lengths[source], source) for member, lengths in lengths_to.items()}
    parents: dict[int, int] = {}
    while nearest:
        member = min(nearest, key=lambda waiting: nearest[waiting][0])
        parent, *branch = paths.path(nearest.pop(member)[1], member)
        for node in branch:
            parents[node], parent = parent, node
            for waiting, (length, _) in nearest.items():
                if lengths_to[waiting][node] < length:
                    nearest[waiting] = (lengths_to[waiting][node], node)
    return parents
