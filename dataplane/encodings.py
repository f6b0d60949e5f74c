"""How a label and its discriminator are written in a frame: MPLS or VLAN."""

from typing import NamedTuple, Protocol

from anytraffic.dataplane.rules import (
    ETH_IP,
    ETH_MPLS,
    ETH_S_VLAN,
    VLAN_PRESENT,
    Action,
    Actions,
    Field,
    Match,
    set_field,
)
from anytraffic.routing.plan import Label
from anytraffic.topo.errors import InputError
from anytraffic.topo.network import host_mac


class Pool(NamedTuple):
    """The numbers open to a label: those not taken by another label with the same `owner`."""

    owner: int | None
    numbers: range


class Encoding(Protocol):
    name: str
    pop: Action

    def pool(self, label: Label) -> Pool: ...

    def push(self, label: Label, number: int, multicast: bool) -> Actions: ...

    def match_label(self, label: Label, number: int) -> Match:
        """Matches the label under both values of the discriminator."""

    def match_discriminator(self, multicast: bool) -> Match: ...


class Mpls:
    """The label is the MPLS label, and the discriminator is its traffic class."""

    name = "mpls"
    pop = Action("pop_mpls", ETH_IP)
    _labelled = Field("eth_type", ETH_MPLS)
    _push = Action("push_mpls", ETH_MPLS)
    _pool = Pool(None, range(16, 2**20))  # labels below 16 are reserved

    def pool(self, label: Label) -> Pool:
        return self._pool

    def push(self, label: Label, number: int, multicast: bool) -> Actions:
        return (self._push, set_field("mpls_label", number), set_field("mpls_tc", int(multicast)))

    def match_label(self, label: Label, number: int) -> Match:
        return (self._labelled, Field("mpls_label", number))

    def match_discriminator(self, multicast: bool) -> Match:
        return (self._labelled, Field("mpls_tc", int(multicast)))


class Vlan:
    """The discriminator is the top bit of an 802.1ad S-VLAN ID, and the label the other 11.

    Eleven bits are too few for a whole network, so a label is known by its number together with
    its root's Ethernet address: the frame's source, or for a merged label its destination.
    """

    name = "vlan"
    pop = Action("pop_vlan")
    _push = Action("push_vlan", ETH_S_VLAN)
    _MARK = 0x800

    def pool(self, label: Label) -> Pool:
        # IDs 0 and 4095 are reserved. Merged labels keep apart, so that no two entries overlap.
        return Pool(label.root, range(2040, 2047) if label.merged else range(1, 2040))

    def push(self, label: Label, number: int, multicast: bool) -> Actions:
        tag = (self._push, set_field("vlan_vid", VLAN_PRESENT | self._MARK * multicast | number))
        return tag if label.merged else (*tag, set_field("eth_src", host_mac(label.root)))

    def match_label(self, label: Label, number: int) -> Match:
        return (
            Field("eth_dst" if label.merged else "eth_src", host_mac(label.root)),
            Field("vlan_vid", VLAN_PRESENT | number, VLAN_PRESENT | (self._MARK - 1)),
        )

    def match_discriminator(self, multicast: bool) -> Match:
        value = VLAN_PRESENT | self._MARK * multicast
        return (Field("vlan_vid", value, VLAN_PRESENT | self._MARK),)


ENCODINGS: dict[str, Encoding] = {"mpls": Mpls(), "vlan": Vlan()}


def find_encoding(name: str) -> Encoding:
    if name not in ENCODINGS:
        raise InputError(f"unknown encoding {name!r}; choose from {', '.join(ENCODINGS)}")
    return ENCODINGS[name]
