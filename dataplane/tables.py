"""The entries that every switch should hold, kept up to date as routes come and go."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import cast

from anytraffic.dataplane.classifier import by_key
from anytraffic.dataplane.counts import EntryCounts, matches_label
from anytraffic.dataplane.encodings import Encoding, Pool
from anytraffic.dataplane.forwarding import KINDS
from anytraffic.dataplane.forwarding.base import LabelEntries
from anytraffic.dataplane.forwarding.bits import Bits
from anytraffic.dataplane.numbers import LabelNumbers, UdpPorts
from anytraffic.dataplane.pipeline import (
    Pipeline,
    arp_rule,
    base_rules,
    classifier,
    mute_rule,
)
from anytraffic.dataplane.protection import bypass_entries
from anytraffic.dataplane.rules import Entries, Entry, Group, Key, Placed, Rule
from anytraffic.routing.bift import SHORTEST_PATHS, Bift
from anytraffic.routing.plan import Plan
from anytraffic.routing.route import Label, Route
from anytraffic.routing.trees.bypasses import Bypass, find_bypasses
from anytraffic.topo.network import Hop, Network

Place = tuple[int, Key]
"""A switch, and the key of an entry in it."""


_new_rule = tuple.__new__
"""Takes a third of the time of `Rule(...)`."""


@dataclass(slots=True)
class _HeldLabel:
    number: int
    places: LabelEntries | list[Place]
    users: int = 0


class Tables:
    """The desired entries. A change costs in proportion to its route, not to the whole plan.

    Requests are known by number, from 1. A label never changes: a changed tree is a new label
    under a new number, so that each packet travels wholly on the old tree or on the new.
    """

    def __init__(
        self,
        network: Network,
        encoding: Encoding,
        protected: bool = False,
        planned: Sequence[Bift] = (),
    ) -> None:
        """`planned` are the first plan's BIFTs, whose trees share entries where they agree."""
        self.network = network
        self.encoding = encoding
        self.protected = protected
        self.switches: list[Entries] = [{} for _ in network.nodes]
        self.routes: dict[int, Route] = {}
        self.udp_ports = UdpPorts(network)
        self.bypasses: dict[Hop, tuple[Bypass, int]] = {}
        """Each hop's bypass, with the number of its label."""
        pipeline = Pipeline(network, encoding, self.switches, protected)
        self.kinds = {name: kind(pipeline) for name, kind in KINDS.items()}
        self._bits = cast(Bits, self.kinds["bits"])
        self._bits.name_masks(planned)
        self.bifts: tuple[Bift, ...] = ()
        self._down: frozenset[Hop] = frozenset()
        self.entries_changed: Counter[int] = Counter()
        """In each switch, the flow entries and buckets that `take_changes` has reported so far."""
        self.numbers = LabelNumbers(network, encoding)
        self._users: dict[Place, int] = {}
        self._label_entries = 0
        self._groups, self._buckets = [0] * len(network), [0] * len(network)
        self._before: dict[Place, Entry | None] | None = None
        """What stood in each place that has been touched since changes were last taken.

        None until they first are, so that a first plan costs no such record."""
        self._labels: dict[Label | Bift, _HeldLabel] = {}
        self._owned: dict[object, list[Place]] = {}
        self._hold(product(range(len(network)), base_rules(protected)))
        self._hold((node, arp_rule(node, len(network))) for node in range(len(network)))

    @classmethod
    def bare(cls, plan: Plan, encoding: Encoding, protected: bool = False) -> "Tables":
        """Return the tables with all that does not depend on the plan's routes."""
        tables = cls(plan.network, encoding, protected, plan.bifts)
        tables.set_bifts(plan.bifts)
        if protected:
            tables.set_bypasses(find_bypasses(plan.network))
        return tables

    @property
    def plan(self) -> Plan:
        routes = tuple(self.routes[number] for number in sorted(self.routes))
        return Plan(self.network, routes, bifts=self.bifts)

    @property
    def counts(self) -> EntryCounts:
        flows = sum(map(len, self.switches)) - sum(self._groups)
        return EntryCounts(self._label_entries, flows, flows + sum(self._buckets))

    def holders(self) -> Iterator[tuple[Key, Collection[int]]]:
        """Yield the key of every entry, with switches that hold one under it."""
        yield from by_key(self._users)
        for held in self._labels.values():
            if isinstance(held.places, LabelEntries):
                yield held.places.key, held.places.steps

    @property
    def numbered_bifts(self) -> dict[int, Bift]:
        """The BIFTs in their order, by the number of their label."""
        return {self.label_number(bift): bift for bift in self.bifts}

    def label_number(self, label: Label | Bift) -> int:
        return self._labels[label].number

    def set_route(self, number: int, route: Route | None, numbers: Sequence[int] = ()) -> None:
        """Give a request a route, or take it away. `numbers` prescribes those of new labels."""
        old = self.routes.pop(number, None)
        entries: list[Placed] = []
        if route:
            port = self.udp_ports.take(number, route.request)
            if numbers:
                pairs = zip(route.labels, numbers, strict=True)
                numbers = [self._hold_label(label, prescribed) for label, prescribed in pairs]
            else:
                numbers = list(map(self._hold_label, route.labels))
            actions, goto, own = self.kinds[route.labels[0].forwarding].ingress(
                number, route, numbers
            )
            rule = classifier(number, route.request, port, actions, goto)
            entries = [*own, (route.request.source, rule)]
            self.routes[number] = route
        self._replace(number, entries)
        for label in old.labels if old else ():
            self._release_label(label)

    def set_routes(self, routes: Mapping[int, Route | None]) -> None:
        """Give requests their routes. Those that lose theirs go first, and so free their labels."""
        for number in [number for number, route in routes.items() if not route]:
            self.set_route(number, None)
        for number, route in routes.items():
            if route:
                self.set_route(number, route)

    def set_bifts(
        self, bifts: Sequence[Bift], down: frozenset[Hop] = frozenset(), numbers: Sequence[int] = ()
    ) -> None:
        """Make these the BIFTs. One that is left out stays until its last request has moved.

        Shortest paths follow the links that are `down` in place, and keep their label.
        """
        old, self.bifts, moved, self._down = self.bifts, tuple(bifts), down != self._down, down
        for bift in old if moved else ():
            if bift.kind == SHORTEST_PATHS:
                held = self._labels[bift]
                stale, held.places = held.places, self._hold_entries(bift, held.number)
                self._release(stale)
        if self.bifts != old:
            wanted: Sequence[int | None] = numbers or [None] * len(bifts)
            for bift, number in zip(bifts, wanted, strict=True):
                self._hold_label(bift, number)
            for bift in old:
                self._release_label(bift)

    def set_bypasses(
        self, bypasses: Mapping[Hop, Bypass], numbers: Mapping[Hop, int] | None = None
    ) -> None:
        """Renew the bypasses that differ from these."""
        pool = self.encoding.bypass_pool
        for hop, bypass in bypasses.items():
            old = self.bypasses.get(hop)
            if old is None or old[0] != bypass:
                number = self.numbers.take(pool, numbers[hop] if numbers else None)
                self.bypasses[hop] = (bypass, number)
                self._replace(hop, bypass_entries(self.network, self.encoding, hop, bypass, number))
                if old:
                    self.numbers.free(pool, old[1])

    def set_muted(self, source: int, address: int, muted: bool) -> None:
        """Drop at the ingress what no request takes, where it would go to the controller."""
        self._replace(("muted", source, address), [(source, mute_rule(source, address))] * muted)

    def take_changes(self) -> set[Place]:
        """The places whose entries came, went or changed since the last call."""
        if self._before is None:
            self.start_changes()
            return {(node, key) for node, own in enumerate(self.switches) for key in own}
        changed, before, self._before = set(), self._before, {}
        for (node, key), old in before.items():
            if (new := self.switches[node].get(key)) != old:
                changed.add((node, key))
                entry = new or old
                self.entries_changed[node] += len(entry.buckets) if isinstance(entry, Group) else 1
        return changed

    def start_changes(self) -> None:
        """As the first `take_changes`, for a caller that knows that all entries are new."""
        self._before = {}
        for node, own in enumerate(self.switches):
            self.entries_changed[node] = len(own) - self._groups[node] + self._buckets[node]

    def _replace(self, owner: object, entries: Iterable[Placed]) -> None:
        if owner in self._owned:
            self._release(self._owned.pop(owner))
        if places := self._hold(entries):
            self._owned[owner] = places

    def _pool(self, label: Label | Bift) -> Pool:
        if isinstance(label, Bift):
            return self.encoding.bift_pool
        return self.kinds[label.forwarding].pool(label)

    def _hold_label(self, label: Label | Bift, number: int | None = None) -> int:
        """Add a user to the label, and return the number that its packets carry."""
        held = self._labels.get(label)
        bift = self._labels[label.bift] if isinstance(label, Label) and label.bift else None
        if held is None:
            number = self.numbers.take(self._pool(label), number)
            held = self._labels[label] = _HeldLabel(number, self._hold_entries(label, number))
            if bift:
                bift.users += 1
        held.users += 1
        return (bift or held).number

    def _release_label(self, label: Label | Bift) -> None:
        held = self._labels[label]
        held.users -= 1
        if not held.users:
            self._release(held.places)
            self.numbers.free(self._pool(label), held.number)
            del self._labels[label]
            if isinstance(label, Label) and label.bift:
                self._release_label(label.bift)

    def _hold_entries(self, label: Label | Bift, number: int) -> LabelEntries | list[Place]:
        if isinstance(label, Bift):
            return self._hold(self._bits.bift_entries(label, number, self._down))
        entries = self.kinds[label.forwarding].label_entries(label, number)
        if not isinstance(entries, LabelEntries):
            return self._hold(entries)
        # Most entries of a plan pass here. They are the label's alone, so need no count of users.
        key, cookie, steps = entries
        head, switches = (*key, cookie), self.switches
        self._touch(steps, key)
        self._label_entries += len(steps)
        for node, step in steps.items():
            if not step.users and step.shared:
                self._owned[step] = self._hold(step.shared)
            step.users += 1
            switches[node][key] = _new_rule(Rule, head + step.instructions)
        return entries

    def _hold(self, entries: Iterable[Placed]) -> list[Place]:
        """Add a user to each entry."""
        held, users = [], self._users
        for node, entry in entries:
            key = entry.key
            held.append(place := (node, key))
            count = users[place] = users.get(place, 0) + 1
            # Entries with no label in their match are taken over by the label that succeeds theirs.
            if count == 1 or self.switches[node][key] != entry:
                self._put(place, entry)
        return held

    def _release(self, places: LabelEntries | Iterable[Place]) -> None:
        if isinstance(places, LabelEntries):
            key = places.key
            self._touch(places.steps, key)
            self._label_entries -= len(places.steps)
            for node, step in places.steps.items():
                del self.switches[node][key]
                step.users -= 1
                if not step.users and step.shared:
                    self._release(self._owned.pop(step))
            return
        for place in places:
            if users := self._users.pop(place) - 1:
                self._users[place] = users
            else:
                self._put(place, None)

    def _put(self, place: Place, entry: Entry | None) -> None:
        node, key = place
        old = self.switches[node].get(key)
        if self._before is not None:
            self._before.setdefault(place, old)
        if old:
            self._count(node, old, -1)
        if entry:
            self._count(node, entry, 1)
            self.switches[node][key] = entry
        else:
            del self.switches[node][key]

    def _count(self, node: int, entry: Entry, sign: int) -> None:
        if isinstance(entry, Group):
            self._groups[node] += sign
            self._buckets[node] += sign * len(entry.buckets)
        elif matches_label(entry):
            self._label_entries += sign

    def _touch(self, nodes: Collection[int], key: Key) -> None:
        """Take note that the entries under this key are about to change."""
        if self._before is not None:
            for node in nodes:
                self._before.setdefault((node, key), self.switches[node].get(key))
