"""What a scheme returns: labels, and the route of each request on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from anytraffic.topo.network import Hop, Network
from anytraffic.traffic.request import Request

_NOBODY: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Label:
    """A labelled path or tree, which takes one state in each of its switches.

    Labels compare by identity: requests share a label by holding the same object.

    Multicast goes from `root` to all `members`. Unicast may leave at any one of `exits`. A
    `merged` label runs the other way, as LDP's do: its links lead to `root`, its only exit, and
    unicast may enter at any of its switches.
    """

    root: int
    links: tuple[Hop, ...]
    """In the direction of travel. The link nearer to the root always comes first."""
    members: frozenset[int] = _NOBODY
    exits: frozenset[int] = _NOBODY
    merged: bool = False

    @classmethod
    def path(cls, nodes: Sequence[int], *, multicast: bool = False) -> Label:
        """A path through `nodes`, for unicast or else for one member's copy of a group."""
        end = frozenset(nodes[-1:])
        members, exits = (end, _NOBODY) if multicast else (_NOBODY, end)
        return cls(nodes[0], tuple(pairwise(nodes)), members, exits)

    @classmethod
    def tree(
        cls,
        root: int,
        parents: Mapping[int, int],
        members: Iterable[int] = (),
        exits: Iterable[int] = (),
    ) -> Label:
        """The part of the tree `parents` (child to parent) that members and exits need."""
        members, exits = frozenset(members), frozenset(exits)
        return cls(root, _links_to(root, parents, members | exits), members, exits)

    @classmethod
    def merging(cls, root: int, next_hops: Mapping[int, int], sources: Iterable[int]) -> Label:
        """A merged label that takes `sources` to `root` along `next_hops`."""
        links = tuple((b, a) for a, b in _links_to(root, next_hops, sources))
        return cls(root, links, exits=frozenset([root]), merged=True)

    @property
    def states(self) -> int:
        return len(self.links) + 1

    @cached_property
    def parents(self) -> dict[int, int]:
        """Each switch's neighbour on the way to the root."""
        return dict(self.links) if self.merged else {child: parent for parent, child in self.links}

    def links_to(self, ends: frozenset[int]) -> tuple[Hop, ...]:
        """The links from the root to some of the members and exits."""
        if self.members <= ends and self.exits <= ends:
            return self.links
        return _links_to(self.root, self.parents, ends) if ends else ()

    @cached_property
    def multicast_links(self) -> tuple[Hop, ...]:
        return self.links_to(self.members)

    def unicast_links(self, source: int, destination: int) -> tuple[Hop, ...]:
        """The links that a unicast packet crosses on this label."""
        if self.merged:
            outward = _links_to(self.root, self.parents, [source])
            return tuple((b, a) for a, b in reversed(outward))
        return self.links_to(frozenset([destination]))


def _links_to(root: int, parents: Mapping[int, int], ends: Iterable[int]) -> tuple[Hop, ...]:
    """The links from `root` to `ends`, each parent before its children."""
    links: list[Hop] = []
    reached = {root}
    for node in sorted(ends):
        branch = []
        while node not in reached:
            reached.add(node)
            branch.append((parents[node], node))
            node = parents[node]
        links += reversed(branch)
    return tuple(links)


@dataclass(frozen=True)
class Route:
    """A request with the labels that carry it. The ingress sends one copy down each."""

    request: Request
    labels: tuple[Label, ...]

    @property
    def links(self) -> tuple[Hop, ...]:
        """The links that the request's packets cross, once for each copy."""
        request = self.request
        if request.multicast:
            return tuple(hop for label in self.labels for hop in label.multicast_links)
        return self.labels[0].unicast_links(request.source, request.destinations[0])


@dataclass(frozen=True)
class Plan:
    """One route for each request, in the order of the requests."""

    network: Network
    routes: tuple[Route, ...]

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        return tuple(dict.fromkeys(label for route in self.routes for label in route.labels))

    @property
    def states(self) -> int:
        """The papers' figure: the switches on each label, summed."""
        return sum(label.states for label in self.labels)

    @cached_property
    def bandwidth_mbps(self) -> float:
        """Rate times links crossed, summed over the requests."""
        return math.fsum(route.request.mbps * len(route.links) for route in self.routes)

    def to_document(self) -> dict[str, Any]:
        """The labels and requests as JSON values, with nodes by name."""
        names = self.network.names
        place = {label: index for index, label in enumerate(self.labels)}

        def named(links: Iterable[Hop]) -> list[list[str]]:
            return [[names[a], names[b]] for a, b in links]

        return {
            "labels": [
                {
                    "root": names[label.root],
                    "links": named(label.links),
                    "members": [names[node] for node in sorted(label.members)],
                    "exits": [names[node] for node in sorted(label.exits)],
                    "merged": label.merged,
                }
                for label in self.labels
            ],
            "requests": [
                route.request.to_document(self.network)
                | {"labels": [place[label] for label in route.labels], "links": named(route.links)}
                for route in self.routes
            ],
        }

    @classmethod
    def from_document(cls, document: dict[str, Any], network: Network) -> Plan:
        """The inverse of `to_document`."""
        find = network.find
        labels = [
            Label(
                find(label["root"]),
                tuple((find(a), find(b)) for a, b in label["links"]),
                frozenset(map(find, label["members"])),
                frozenset(map(find, label["exits"])),
                label["merged"],
            )
            for label in document["labels"]
        ]
        routes = [
            Route(Request.from_document(item, network), tuple(labels[i] for i in item["labels"]))
            for item in document["requests"]
        ]
        return cls(network, tuple(routes))
