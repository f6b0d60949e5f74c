"""Approach 2 of the AnyTraffic papers: a Steiner tree for each group, a path for each unicast."""

from collections.abc import Iterable, Sequence

from anytraffic.routing.groups import Group, Links, grow_trees, parents_of
from anytraffic.routing.kernels.arrays import Batch, Forest
from anytraffic.routing.options import Options
from anytraffic.routing.paths import Paths, shortest_paths
from anytraffic.routing.plan import Label, Plan, Route
from anytraffic.routing.unicast import unicast_router
from anytraffic.topo.network import Network
from anytraffic.traffic.request import Request


def steiner(network: Network, requests: Sequence[Request], options: Options) -> Plan:
    """Give each multicast request a tree of its own, and each unicast request a path."""
    paths = shortest_paths(network, options.link_cost)
    groups = [(request.source, request.destinations) for request in requests if request.multicast]
    trees = iter(minimum_cost_path_trees(paths, groups))
    on_shortest_path = unicast_router(requests, paths, options.unicast_labels)

    def route(request: Request) -> Route:
        if not request.multicast:
            return on_shortest_path(request)
        return Route(
            request, (Label(request.source, next(trees), frozenset(request.destinations)),)
        )

    return Plan(network, tuple(map(route, requests)))


def minimum_cost_path_trees(paths: Paths, groups: Sequence[Group]) -> list[Links]:
    """Grow each group's tree by the shortest path to the nearest member.

    This is Takahashi and Matsuyama's heuristic. With symmetric costs it is within twice the
    optimum. Given the shortest paths, a tree takes O(members x tree nodes) time.
    """
    from anytraffic.routing.kernels.steiner import minimum_cost_path_forest

    def grow(batch: Batch, largest: int) -> Forest:
        return minimum_cost_path_forest(paths.graph, paths.table(largest), batch)

    return grow_trees(paths, groups, grow)


def minimum_cost_path_tree(paths: Paths, source: int, members: Iterable[int]) -> dict[int, int]:
    """One group's tree, as each node's parent."""
    return parents_of(minimum_cost_path_trees(paths, [(source, members)])[0])
