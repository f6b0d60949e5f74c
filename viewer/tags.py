"""Read a label and its discriminator back from header fields, under either encoding."""

from collections.abc import Mapping
from typing import NamedTuple

from anytraffic.dataplane.encodings import Mpls, Vlan
from anytraffic.dataplane.model import Packet
from anytraffic.dataplane.rules import VLAN_PRESENT

_VLAN_MARK = Vlan().match_discriminator(True)[0].value - VLAN_PRESENT


class Tag(NamedTuple):
    label: int
    discriminator: int | None
    """None on a bypass's label, which has none."""

    def __str__(self) -> str:
        if self.discriminator is None:
            return f"bypass label {self.label}"
        return f"label {self.label} with discriminator {self.discriminator}"


def tag_in(fields: Mapping[str, int]) -> Tag | None:
    """The tag that a packet has, a rule matches or actions write."""
    if (label := fields.get("mpls_label", -1)) >= 0:
        return Tag(label, None if label in Mpls.bypass_pool.numbers else fields.get("mpls_tc", 0))
    if (vlan := fields.get("vlan_vid", 0) - VLAN_PRESENT) >= 0:
        if fields.get("vlan_pcp", 0) > 0:
            return Tag(vlan, None)
        return Tag(vlan % _VLAN_MARK, vlan // _VLAN_MARK)
    return None


def tags_on(packet: Packet) -> list[Tag]:
    """A model packet's tags, the outermost first."""
    tags = []
    for hidden in reversed(packet["inner"]):
        if tag := tag_in(packet):
            tags.append(tag)
        packet = packet | hidden
    return tags
