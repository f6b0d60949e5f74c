"""A model of an OpenFlow 1.3 switch, strict about all that a real one would let slip."""

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

from anytraffic.dataplane.rules import (
    ETH_IP,
    ETH_MPLS,
    VLAN_PRESENT,
    Actions,
    Entries,
    Group,
    Key,
    Match,
    Rule,
)
from anytraffic.topo.errors import AnyTrafficError

Packet = dict[str, Any]
"""Header fields by their names in OpenFlow. Tags beneath the outermost are kept in `inner`."""

ABSENT = -1
"""The value of a field that the packet lacks, or that a label hides from the switch."""

_IP_FIELDS = ("ipv4_src", "ipv4_dst", "ip_proto", "udp_dst")
_MPLS_FIELDS = ("mpls_label", "mpls_tc", "mpls_bos")
_BUCKET_ORDER = ["pop_mpls", "pop_vlan", "push_mpls", "push_vlan", "set_field", "group", "output"]


class ForwardingError(AnyTrafficError):
    """The rules do not do what the plan says."""


def new_packet(**fields: int) -> Packet:
    """An untagged IP packet."""
    blank = dict.fromkeys((*_MPLS_FIELDS, "vlan_pcp", *_IP_FIELDS), ABSENT)
    return blank | {"eth_type": ETH_IP, "vlan_vid": 0, "inner": (), "metadata": 0} | fields


class _Shape:
    """The rules of one table that look at the same bits, found by a single hash look-up."""

    def __init__(self, match: Match) -> None:
        self.rules: dict[object, dict[int, Rule]] = {}
        self.read: Callable[[Packet], object]
        if match and all(field.mask is None for field in match):
            self.read = itemgetter(*(field.name for field in match))
        else:
            masks = [(name, -1 if mask is None else mask) for name, _, mask in match]
            self.read = lambda packet: tuple([packet[name] & mask for name, mask in masks])


class ModelSwitch:
    """Answers the question: out of which ports does this packet come, and looking how?"""

    def __init__(self, entries: Entries) -> None:
        self.dead_ports: set[int] = set()
        self._entries = entries
        self._tables: dict[int, dict[object, _Shape]] = {}
        self.refresh(entries)

    def refresh(self, keys: Iterable[Key]) -> None:
        """Take note that the entries under these keys came, went or changed."""
        for key in keys:
            if isinstance(key, int):
                continue
            table, priority, match = key
            shapes = self._tables.setdefault(table, {})
            bits = tuple([(name, mask) for name, _, mask in match])
            if bits not in shapes:
                shapes[bits] = _Shape(match)
            shape = shapes[bits]
            values = shape.read({name: value for name, value, _ in match})
            rules = shape.rules.setdefault(values, {})
            rule = self._entries.get(key)
            if isinstance(rule, Rule):
                rules[priority] = rule
            else:
                rules.pop(priority, None)
            if not rules:
                del shape.rules[values]

    def forward(self, packet: Packet, in_port: int) -> list[tuple[int, Packet]]:
        """The ports on which the packet leaves, each with the packet as it looks there."""
        packet = packet | {"in_port": in_port, "metadata": 0}
        sent: list[tuple[int, Packet]] = []
        table: int | None = 0
        while table is not None and (rule := self._look_up(table, packet)):
            self._apply(rule.actions, packet, sent)
            if rule.metadata is not None:
                packet["metadata"] = rule.metadata
            if rule.goto is not None and rule.goto <= table:
                raise ForwardingError(f"this rule goes back to an earlier table: {rule}")
            table = rule.goto
        return sent

    def _look_up(self, table: int, packet: Packet) -> Rule | None:
        matches: list[Rule] = []
        for shape in self._tables.get(table, {}).values():
            if rules := shape.rules.get(shape.read(packet)):
                matches += rules.values()
        if len(matches) > 1:
            matches.sort(key=itemgetter(1), reverse=True)
            if matches[0].priority == matches[1].priority:
                raise ForwardingError(f"two rules overlap: {matches[0]} and {matches[1]}")
        return matches[0] if matches else None

    def _apply(self, actions: Actions, packet: Packet, sent: list[tuple[int, Packet]]) -> None:
        for kind, value, field in actions:
            if kind == "output":
                # A real switch drops both of these silently.
                if value != packet["in_port"] and value not in self.dead_ports:
                    sent.append((value, packet.copy()))
            elif kind == "group":
                self._apply_group(value, packet, sent)
            elif kind == "set_field":
                if packet[field] == ABSENT or (field == "vlan_vid" and not packet[field]):
                    raise ForwardingError(f"{field} is set in a packet that has none")
                packet[field] = value
            else:
                _change_tags(kind, value, packet)

    def _apply_group(self, group_id: int, packet: Packet, sent: list[tuple[int, Packet]]) -> None:
        group = self._entries.get(group_id)
        if not isinstance(group, Group):
            raise ForwardingError(f"group {group_id} does not exist")
        buckets = group.buckets
        if group.watch:
            pairs = zip(group.watch, buckets, strict=True)
            buckets = tuple(bucket for port, bucket in pairs if port not in self.dead_ports)[:1]
        if any(action.kind == "pop_mpls" for bucket in buckets[:-1] for action in bucket):
            raise ForwardingError(f"the kernel datapath refuses a bucket after a pop: {group}")
        for bucket in buckets:
            # A bucket is an action set: one action of each kind, in an order that is fixed.
            last = {(action.kind, action.field): action for action in bucket}
            ordered = sorted(last.values(), key=lambda action: _BUCKET_ORDER.index(action.kind))
            self._apply(tuple(ordered), packet.copy(), sent)


def _change_tags(kind: str, eth_type: int, packet: Packet) -> None:
    """Push or pop a tag. A push saves in `inner` the fields that it hides; a pop restores them."""
    if kind in ("push_mpls", "push_vlan"):
        outer: dict[str, int] = {"vlan_vid": packet["vlan_vid"] or VLAN_PRESENT}
        outer["vlan_pcp"] = max(0, packet["vlan_pcp"])
        if kind == "push_mpls":
            outer = dict.fromkeys(_IP_FIELDS, ABSENT) | {"eth_type": ETH_MPLS}
            outer |= {name: max(0, packet[name]) for name in _MPLS_FIELDS}
            outer["mpls_bos"] = int(packet["eth_type"] != ETH_MPLS)
        hidden = {name: packet[name] for name in outer}
        packet.update(outer, inner=(*packet["inner"], hidden))
        return
    own_field = "mpls_label" if kind == "pop_mpls" else "vlan_vid"
    if not packet["inner"] or own_field not in packet["inner"][-1]:
        raise ForwardingError(f"{kind} meets a packet without such a tag")
    packet.update(packet["inner"][-1], inner=packet["inner"][:-1])
    if kind == "pop_mpls":
        packet["eth_type"] = eth_type
