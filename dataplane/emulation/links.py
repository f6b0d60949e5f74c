"""Cut a trunk, or bring it back."""

from anytraffic.dataplane.emulation import bridges, ledger
from anytraffic.dataplane.emulation.patches import patched_hops
from anytraffic.dataplane.emulation.userspace import folder_of
from anytraffic.dataplane.emulation.wiring import ip_batch, is_turned_on, trunk_interface
from anytraffic.topo.network import Hop, Network, switch_name


def set_link(network: Network, hop: Hop, up: bool) -> None:
    """Set both ends of a link, since Linux may take a second to tell one end of the other."""
    ends = (hop, hop[::-1])
    names = [trunk_interface(network, end) for end in ends]
    if not _is_patched(network, hop):
        ip_batch(f"link set {name} {'up' if up else 'down'}" for name in names)
        return
    if up:  # a patch port cannot be turned off, only removed
        commands = [command for end in ends for command in bridges.patch_port(network, end)]
    else:
        commands = [["--if-exists", "del-port", name] for name in names]
    bridges.vsctl(*commands, folder=folder_of(switch_name(hop[0])))


def is_set_up(network: Network, hop: Hop) -> bool:
    """Whether both ends of a link are turned on now, whoever set them last."""
    names = [trunk_interface(network, end) for end in (hop, hop[::-1])]
    if _is_patched(network, hop):
        queries = (["--if-exists", "get", "Port", name, "name"] for name in names)
        return len(bridges.vsctl(*queries, folder=folder_of(switch_name(hop[0]))).split()) == 2
    return all(map(is_turned_on, names))


def _is_patched(network: Network, hop: Hop) -> bool:
    return ledger.read().get("links") == "patch" and hop in patched_hops(network)
