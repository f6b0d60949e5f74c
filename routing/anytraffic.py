"""Approach 3: the static algorithm of Papadimitriou et al., "AnyTraffic Labeled Routing".

Equation numbers are that paper's. docs/schemes.md says how we read what it leaves open.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from anytraffic.routing.options import Options
from anytraffic.routing.paths import Paths, shortest_paths
from anytraffic.routing.plan import Label, Plan, Route
from anytraffic.routing.shortest_path import on_own_paths
from anytraffic.topo.network import Network
from anytraffic.traffic.request import Request


def anytraffic(network: Network, requests: Sequence[Request], options: Options) -> Plan:
    """Build a tree for each group first, then let unicast ride its source's trees."""
    paths = shortest_paths(network, options.link_cost)
    trees: dict[int, dict[frozenset[int], Label]] = {request.source: {} for request in requests}
    for request in requests:
        source, members = request.source, frozenset(request.destinations)
        if request.multicast and members not in trees[source]:
            parents = anytraffic_tree(paths, source, members, options)
            trees[source][members] = Label.tree(source, parents, members, exits=members)
    rides = {source: cheapest_rides(own.values(), paths) for source, own in trees.items()}

    def route(request: Request) -> Route:
        if request.multicast:
            return Route(request, (trees[request.source][frozenset(request.destinations)],))
        tree = rides[request.source].get(request.destinations[0])
        return Route(request, (tree,)) if tree else on_own_paths(request, paths)

    return Plan(network, tuple(map(route, requests)))


def cheapest_rides(trees: Iterable[Label], paths: Paths) -> dict[int, Label]:
    """For each exit of one source's trees, the first tree with the cheapest path to it."""
    best: dict[int, tuple[int, Label]] = {}
    for tree in trees:
        lengths = {tree.root: 0}
        for parent, child in tree.links:
            lengths[child] = length = lengths[parent] + paths.out[parent][child]
            if child in tree.exits and (child not in best or length < best[child][0]):
                best[child] = (length, tree)
    return {node: tree for node, (_, tree) in best.items()}


def max_deficit(paths: Paths, source: int, member: int, options: Options) -> float:
    """How much dearer than its shortest path a member's path on a tree may be (equation 2)."""
    cost = paths.cost(source, member)
    return cost * math.exp(-(options.alpha * cost - options.beta) / paths.max_cost)


class _Leaf(NamedTuple):
    """Members that travel together as far as `seed`, at a cost of `spent`."""

    seed: int
    members: list[int]
    spent: int


def anytraffic_tree(
    paths: Paths, source: int, members: Iterable[int], options: Options
) -> dict[int, int]:
    """Choose branch nodes one by one; return each node's parent.

    No member's path exceeds its maximum deficit. The result may hold branches that lead to no
    member, which `Label.tree` drops. Given the shortest paths, it takes
    O(members x degree x branch nodes) time.
    """
    allowed = {}
    for member in sorted(members):
        paths.path(source, member)  # refuses a member that cannot be reached
        allowed[member] = paths.cost(source, member) + max_deficit(paths, source, member, options)
    parents: dict[int, int] = {}

    def graft(start: int, end: int) -> None:
        """Add the shortest path from its last node that is already on the tree."""
        for parent, node in reversed(list(pairwise(paths.path(start, end)))):
            if node == source or node in parents:
                break
            parents[node] = parent

    visited = {source}
    leaves = deque([_Leaf(source, list(allowed), 0)])
    while leaves:
        leaf = leaves.popleft()
        choice = None
        if len(leaf.members) > 1:
            choice = _branch_node(paths, leaf, visited, allowed, options)
        if choice is None:
            for member in leaf.members:
                graft(leaf.seed, member)
            continue
        node, accepted = choice
        visited.add(node)
        graft(leaf.seed, node)
        onward = [member for member in accepted if member != node]
        leaves.append(_Leaf(node, onward, leaf.spent + paths.cost(leaf.seed, node)))
        leaves.append(leaf._replace(members=[m for m in leaf.members if m not in accepted]))

    for member, cost in allowed.items():
        _repair(paths, source, parents, member, cost)
    return parents


def _branch_node(
    paths: Paths, leaf: _Leaf, visited: set[int], allowed: dict[int, float], options: Options
) -> tuple[int, list[int]] | None:
    """The candidate with the lowest deficit (equation 5), and the members that accept it."""
    best, lowest = None, math.inf
    for node in _candidates(paths, leaf.seed):
        if node in visited:
            continue
        step_cost, step_hops = divmod(paths.lengths_to(node)[leaf.seed], paths.scale)
        accepted = []
        extra_cost = extra_hops = 0
        for member in leaf.members:
            lengths = paths.lengths_to(member)
            cost, hops = divmod(lengths[node], paths.scale)
            if leaf.spent + step_cost + cost <= allowed[member]:  # equation 4 against equation 2
                direct_cost, direct_hops = divmod(lengths[leaf.seed], paths.scale)
                extra_cost += step_cost + cost - direct_cost  # equation 3
                extra_hops += step_hops + hops - direct_hops
                accepted.append(member)
        deficit = options.gamma * extra_cost + (1 - options.gamma) * extra_hops
        deficit -= options.sigma * len(accepted) / len(leaf.members)
        if accepted and deficit < lowest:
            best, lowest = (node, accepted), deficit
    return best


def _candidates(paths: Paths, seed: int) -> Iterator[int]:
    """The first node of degree three or more along each link that leaves `seed`."""
    for node in paths.out[seed]:
        previous = seed
        while node != seed and len(paths.out[node]) == 2:
            previous, node = node, next(n for n in paths.out[node] if n != previous)
        if len(paths.out[node]) >= 3:
            yield node


def _repair(paths: Paths, source: int, parents: dict[int, int], member: int, limit: float) -> None:
    """Bring a member back under its limit, by as short an end of its shortest path as will do.

    Every node that changes parent gets cheaper, so the result is a tree and no member suffers.
    """

    def tree_cost(node: int) -> int:
        cost = 0
        while node != source:
            cost += paths.costs[parents[node], node]
            node = parents[node]
        return cost

    branch = []
    for parent, node in reversed(list(pairwise(paths.path(source, member)))):
        if node in parents and tree_cost(node) + paths.cost(node, member) <= limit:
            break
        branch.append((node, parent))
    parents.update(branch)
