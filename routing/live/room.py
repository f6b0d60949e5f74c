"""Which links are up, and how much more each can carry."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from anytraffic.routing.paths import Paths
from anytraffic.topo.network import Hop

_SLACK_MBPS = 1e-6
"""Adding and taking away rates leaves rounding errors, which must not fill a link."""


class Room:
    """Each direction of a link has the link's capacity. A link without one is never full."""

    def __init__(self, whole: Paths) -> None:
        self.whole = whole
        """The paths when every link is up and empty."""
        self.down: frozenset[Hop] = frozenset()
        self.load_mbps = dict.fromkeys(whole.costs, 0.0)
        self._capacity = {
            hop: link.capacity_mbps + _SLACK_MBPS
            for hop, link in whole.network.link_at.items()
            if link.capacity_mbps is not None
        }
        self._without = lru_cache(32)(self._paths_without)

    def add(self, hops: Iterable[Hop], mbps: float) -> None:
        """Load each hop, or with a negative rate relieve it."""
        for hop in hops:
            self.load_mbps[hop] += mbps

    def fits(self, hops: Iterable[Hop], mbps: float, held: Iterable[Hop] = ()) -> bool:
        """Whether the hops are up and can take the rate. Those `held` already carry it."""
        copies = Counter(hops)
        more = copies - Counter(held) if self._capacity else {}
        full = (self._is_full(hop, count * mbps) for hop, count in more.items())
        return self.down.isdisjoint(copies) and not any(full)

    def paths(self, mbps: float = 0, held: Iterable[Hop] = (), fastest: bool = False) -> Paths:
        """The cheapest or fastest paths over the hops that are up and can take the rate."""
        full = {hop for hop in self._capacity if self._is_full(hop, mbps)}.difference(held)
        return self._without(self.down | full, fastest)

    def _is_full(self, hop: Hop, mbps: float) -> bool:
        return (
            mbps > 0 and hop in self._capacity and self.load_mbps[hop] + mbps > self._capacity[hop]
        )

    def _paths_without(self, hops: frozenset[Hop], fastest: bool) -> Paths:
        network = self.whole.network
        costs = {hop: cost for hop, cost in self.whole.costs.items() if hop not in hops}
        if fastest:  # in tenths of a microsecond
            costs = {hop: max(1, round(1e4 * network.link_at[hop].latency_ms)) for hop in costs}
        return Paths(network, costs) if hops or fastest else self.whole
