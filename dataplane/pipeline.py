"""The entries that a label or a request needs in each switch. docs/pipeline.md draws them."""

import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

from anytraffic.dataplane.encodings import Encoding
from anytraffic.dataplane.rules import (
    CONTROLLER,
    ETH_IP,
    FAILOVER_GROUPS,
    HASHED_GROUPS,
    IGMP,
    PORT_SET_GROUPS,
    UDP,
    Action,
    Actions,
    Entries,
    Field,
    Group,
    Match,
    Placed,
    Purpose,
    Rule,
    Table,
    cookie,
    output,
    set_field,
)
from anytraffic.dataplane.ways import Ways, match_egress, match_slot
from anytraffic.routing.plan import Label, Route
from anytraffic.topo.network import HOST_PORT, Network, host_address, host_mac

FIRST_UDP_PORT = 20_000
"""A pair's first request takes all its traffic. Each further one takes one port above this."""

# The metadata that a label's entry leaves for the shared table. The low half names the ports of
# multicast. The high half sends unicast out of one port, or says where its slot starts.
_PORT_SET = 0x0000_0000_FFFF_FFFF
_STEERING = 0x000F_FFFF_0000_0000
_TAKE_PORT = 0x1_0000
_READ_SLOT = 0x2_0000

_IP = Field("eth_type", ETH_IP)
_UNTAGGED = Field("vlan_vid", 0)
_FROM_HOST = Field("in_port", HOST_PORT)
_SHARED = cookie(Purpose.SHARED)


def base_rules(protected: bool = False) -> list[Rule]:
    """What every switch holds, whatever the plan."""
    base = cookie(Purpose.BASE)
    to_controller = (output(CONTROLLER),)
    # A bypass may start or end on the very port that a packet came in by, and a switch drops what
    # is sent back there. Open vSwitch lets us forget the port.
    forget_port = (set_field("in_port", 0),) if protected else ()
    return [
        Rule(Table.PORTS, 30, (_FROM_HOST, _IP, _UNTAGGED), base, goto=Table.INGRESS),
        Rule(Table.PORTS, 20, (_FROM_HOST,), base),
        Rule(Table.PORTS, 10, (), base, forget_port, goto=Table.LABELS),
        # A version 2 report is sent to the group, and must not travel down its tree.
        Rule(Table.INGRESS, 40, (_IP, Field("ip_proto", IGMP)), base, to_controller),
        Rule(Table.INGRESS, 10, (_IP,), base, to_controller),
    ]


def mute_rule(source: int, address: int) -> Rule:
    """Keeps a stream that nobody can be sent from flooding the controller."""
    match = (_IP, Field("ipv4_dst", address))
    return Rule(Table.INGRESS, 15, match, cookie(Purpose.MUTED, source))


class Pipeline:
    """Makes entries for one network. It reads `switches` only to keep group IDs apart."""

    def __init__(
        self, network: Network, encoding: Encoding, switches: Sequence[Entries], protected: bool
    ) -> None:
        self.network = network
        self.encoding = encoding
        self._switches = switches
        self._protected = protected
        self._ways = lru_cache(256)(partial(Ways, network))

    def label_entries(self, label: Label, number: int) -> Iterator[Placed]:
        """One entry for each link of the label, and the shared entries that those rely on.

        A native tree's entries name its group, and so come with the request's `classifier`.
        """
        if label.native:
            mark = cookie(Purpose.MERGED, label.root)
            return self._merged(label, _plain_to(label.root), mark) if label.merged else iter(())
        match = self.encoding.match_label(label, number)
        if label.merged:
            return self._merged(label, match, cookie(Purpose.MERGED, label.root, number))
        if len(label.members) + len(label.exits) == 1:
            return self._path(label, match, cookie(Purpose.PATH, label.root, number))
        return self._tree(label, match, cookie(Purpose.TREE, label.root, number))

    def _path(self, label: Label, match: Match, mark: int) -> Iterator[Placed]:
        for hop in label.links[1:]:
            yield hop[0], Rule(Table.LABELS, 10, match, mark, (self._out(self.network.ports[hop]),))
        yield label.links[-1][1], Rule(Table.LABELS, 10, match, mark, self._send(HOST_PORT))

    def _merged(self, label: Label, match: Match, mark: int) -> Iterator[Placed]:
        """As with LDP, the last switch but one pops the label and the egress sees plain IP."""
        for hop in label.links:
            pop = (self.encoding.pop,) if hop[1] == label.root and not label.native else ()
            actions = (*pop, self._out(self.network.ports[hop]))
            yield hop[0], Rule(Table.LABELS, 10, match, mark, actions)
        plain = _plain_to(label.root)
        yield label.root, Rule(Table.LABELS, 5, plain, _SHARED, (output(HOST_PORT),))

    def _tree(self, label: Label, match: Match, mark: int) -> Iterator[Placed]:
        ways = self._ways(label)
        copies = self._multicast_ports(label)
        for _, node in label.links:
            multicast, onward = copies.get(node, []), ways.onward.get(node, [])
            is_exit = node in label.exits
            actions: Actions
            if not onward and not is_exit:
                actions, groups = self._replicate(node, multicast)
                yield from groups
            elif len(onward) == 1 and not is_exit and multicast in ([], onward):
                actions = (self._out(onward[0]),)
            elif not onward and not multicast:
                actions = self._deliver_unicast(node)
            else:  # the two kinds of traffic part here, or unicast has a choice to make
                metadata, shared = self._shared(node, multicast, ways, is_exit)
                yield from shared
                yield node, Rule(Table.LABELS, 10, match, mark, (), metadata, Table.SHARED)
                continue
            yield node, Rule(Table.LABELS, 10, match, mark, actions)

    def _native_tree(self, label: Label, group: int, mark: int) -> Iterator[Placed]:
        """(Source, group) entries. The reverse-path check is the match on the port."""
        source = Field("ipv4_src", int(host_address(label.root)))
        channel = (_IP, _UNTAGGED, source, Field("ipv4_dst", group))
        copies = self._multicast_ports(label)
        for parent, node in label.links:
            actions: Actions = tuple(map(output, sorted(copies[node])))
            if len(actions) > 1:
                actions, groups = self._through_group(node, tuple((each,) for each in actions))
                yield from groups
            upstream = Field("in_port", self.network.ports[node, parent])
            yield node, Rule(Table.LABELS, 10, (upstream, *channel), mark, actions)

    def _shared(
        self, node: int, multicast: list[int], ways: Ways, is_exit: bool
    ) -> tuple[int, list[Placed]]:
        """The metadata for a tree's entry at `node`, and the shared entries that act on it."""
        placed: list[Placed] = []

        def add(marked: bool, priority: int, match: Match, actions: Actions) -> None:
            match = (*self.encoding.match_discriminator(marked), *match)
            placed.append((node, Rule(Table.SHARED, priority, match, _SHARED, actions)))

        port_set = steering = 0
        if multicast:
            actions, groups = self._replicate(node, multicast)
            port_set = actions[0].value if groups else _port_set_id(multicast)
            placed += groups
            add(True, 10, (Field("metadata", port_set, _PORT_SET),), actions)
        if is_exit:
            add(False, 20, (match_egress(self.network, node),), self._deliver_unicast(node))
        for port in ways.onward.get(node, []):
            slot: Match = ()
            if node in ways.offsets:
                steering = (_READ_SLOT | ways.offsets[node]) << 32
                slot = (match_slot(self.network, node, ways.offsets[node], port),)
            else:
                steering = (_TAKE_PORT | port) << 32
            add(False, 10, (Field("metadata", steering, _STEERING), *slot), (self._out(port),))
        return steering | port_set, placed

    def classifier(
        self, number: int, route: Route, label_numbers: Sequence[int], udp_port: int
    ) -> list[Placed]:
        """The ingress's rule for a request, last, after any other entry that is its alone."""
        request = route.request
        source, label = request.source, route.labels[0]
        push: Actions = ()
        if not label.native:
            push = self.encoding.push(label, label_numbers[0], request.multicast)
        if request.group is not None:
            if len(route.labels) == 1:
                copy, groups = self._replicate(source, self._multicast_ports(label)[source])
                actions = push + copy
            else:
                buckets = tuple(
                    (*self.encoding.push(each, label_number, True), self._out(port))
                    for each, label_number in zip(route.labels, label_numbers, strict=True)
                    for port in self._multicast_ports(each)[source]
                )
                actions, groups = self._through_group(source, buckets)
            if label.native:
                tree = cookie(Purpose.TREE, source, number)
                groups += self._native_tree(label, int(request.group), tree)
            mark = cookie(Purpose.MULTICAST_REQUEST, source, number)
            to_group = (_IP, Field("ipv4_dst", int(request.group)))
            return [*groups, (source, Rule(Table.INGRESS, 20, to_group, mark, actions))]

        destination = request.destinations[0]
        match: Match = (_IP, Field("ipv4_dst", int(host_address(destination))))
        priority = 20
        if udp_port != FIRST_UDP_PORT:
            priority, match = 30, (*match, Field("ip_proto", UDP), Field("udp_dst", udp_port))
        steered = len(label.exits) > 1
        way = self._ways(label).address(destination) if steered else host_mac(destination)
        actions = (set_field("eth_dst", way), *push)
        if not label.merged:
            actions += (self._out(self.network.ports[route.links[0]]),)
        mark = cookie(Purpose.UNICAST_REQUEST, source, number)
        goto = Table.LABELS if label.merged else None
        return [(source, Rule(Table.INGRESS, priority, match, mark, actions, None, goto))]

    def _multicast_ports(self, label: Label) -> dict[int, list[int]]:
        ports = {member: [HOST_PORT] for member in label.members}
        for hop in label.multicast_links:
            ports.setdefault(hop[0], []).append(self.network.ports[hop])
        return ports

    def _out(self, port: int) -> Action:
        return Action("group", FAILOVER_GROUPS + port) if self._protected else output(port)

    def _send(self, port: int) -> Actions:
        return (self.encoding.pop, output(port)) if port == HOST_PORT else (self._out(port),)

    def _deliver_unicast(self, node: int) -> Actions:
        return (set_field("eth_dst", host_mac(node)), *self._send(HOST_PORT))

    def _replicate(self, node: int, ports: list[int]) -> tuple[Actions, list[Placed]]:
        """Actions that send a copy out of each port, through a group that all trees share."""
        if len(ports) == 1:
            return self._send(ports[0]), []
        # The host's copy comes last: Linux refuses to put an MPLS label back that it took off.
        buckets = tuple(map(self._send, sorted(ports, key=lambda p: (p == HOST_PORT, p))))
        return self._through_group(node, buckets, _port_set_id(ports))

    def _through_group(
        self, node: int, buckets: tuple[Actions, ...], group_id: int = 0
    ) -> tuple[Actions, list[Placed]]:
        """Without an ID, a group takes one from a hash, so that equal groups get the same."""
        group = Group(
            group_id or HASHED_GROUPS + zlib.crc32(repr(buckets).encode()) % 2**29, buckets
        )
        while self._switches[node].get(group.id, group) != group:
            group = Group(group.id + 1, buckets)
        return (Action("group", group.id),), [(node, group)]


def _plain_to(node: int) -> Match:
    """Matches unicast to a node's host that has no label."""
    return (_IP, _UNTAGGED, Field("ipv4_dst", int(host_address(node))))


def _port_set_id(ports: list[int]) -> int:
    """From a bitmap with port 1 as its lowest bit; 0 for several ports that fit in none."""
    if max(ports) <= 24:
        return PORT_SET_GROUPS + sum(1 << (port - 1) for port in ports)
    return PORT_SET_GROUPS + 2**24 + ports[0] if len(ports) == 1 else 0
