"""Shortest paths by cost, with the hop count as tie-breaker."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from anytraffic.routing.costs import link_costs
from anytraffic.topo.errors import InputError
from anytraffic.topo.network import Hop, Network

UNREACHABLE = 2**61
CACHE_BYTES = 400_000_000


class NoPathError(InputError):
    """Two nodes that must be joined are not connected."""


class Paths:
    """Shortest paths over the hops in `costs`, worked out as they are asked for.

    A *length* is `cost * scale + hops`, so that one integer compares by cost first and by hops
    second. What still ties goes to the neighbour with the lowest index. The paths from one node
    therefore form a tree, as do the paths to one node, whatever the version of SciPy.
    """

    def __init__(self, network: Network, costs: Mapping[Hop, int]) -> None:
        self.network = network
        self.costs = costs
        self.scale = 2 * len(network) + 1
        self.out: list[dict[int, int]] = [{} for _ in network.nodes]
        """For each node, the length of the hop to each neighbour that it can reach."""
        for (node, neighbour), cost in sorted(costs.items()):
            self.out[node][neighbour] = cost * self.scale + 1
        self._reversed = csr_matrix(
            (
                [float(self.out[a][b]) for a, b in costs],
                ([b for _, b in costs], [a for a, _ in costs]),
            ),
            shape=(len(network), len(network)),
        )
        self.lengths_to = lru_cache(CACHE_BYTES // (8 * len(network) + 1))(self._lengths_to)

    def _lengths_to(self, destination: int) -> Sequence[int]:
        """The length of every node's shortest path to `destination`, or UNREACHABLE."""
        lengths = dijkstra(self._reversed, indices=destination)
        return memoryview(np.minimum(lengths, UNREACHABLE).astype(np.int64))

    def connected(self, source: int, destination: int) -> bool:
        return self.lengths_to(destination)[source] < UNREACHABLE

    def cost(self, source: int, destination: int) -> int:
        return self.lengths_to(destination)[source] // self.scale

    def length_of(self, hops: Sequence[Hop]) -> int:
        return sum(self.out[a][b] for a, b in hops)

    def path(self, source: int, destination: int) -> list[int]:
        """The nodes of the shortest path, both ends included."""
        lengths = self.lengths_to(destination)
        if lengths[source] == UNREACHABLE:
            names = self.network.names
            raise NoPathError(f"no path leads from {names[source]} to {names[destination]}")
        nodes = [source]
        while (node := nodes[-1]) != destination:
            for neighbour, length in self.out[node].items():
                if length + lengths[neighbour] == lengths[node]:
                    nodes.append(neighbour)
                    break
        return nodes

    @cached_property
    def max_cost(self) -> int:
        """The cost of the dearest shortest path between connected nodes: the papers' c_max."""
        longest = 0.0
        nodes = np.arange(len(self.network))
        for start in range(0, len(nodes), 256):
            lengths = dijkstra(self._reversed, indices=nodes[start : start + 256])
            longest = max(longest, lengths[np.isfinite(lengths)].max())
        return int(longest) // self.scale


@lru_cache(maxsize=4)
def shortest_paths(network: Network, link_cost: str) -> Paths:
    """The network's paths under a kind of link cost, shared by all who ask."""
    return Paths(network, link_costs(network, link_cost))
