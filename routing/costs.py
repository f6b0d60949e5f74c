"""Link costs: positive integers, one for each direction of a link."""

import math

from anytraffic.topo.network import Hop, Network


def link_costs(network: Network, kind: str) -> dict[Hop, int]:
    """The cost of every hop under `paper`, `hops` or `km`."""
    if kind == "hops":
        return dict.fromkeys(network.link_at, 1)
    if kind == "km":
        return {hop: max(1, round(link.km)) for hop, link in network.link_at.items()}
    return _papers_costs(network)


def _papers_costs(network: Network) -> dict[Hop, int]:
    """Equation 1 of Pedroso et al.: floor((Qmax + i - 1) / Q).

    Qmax is the largest degree and Q that of the node which the hop leaves. Lengths up to the
    longest are cut into Qmax equal intervals, and i counts the one that holds this link.
    """
    max_degree = max(map(len, network.neighbours), default=0)
    longest = max((link.km for link in network.links), default=0) or 1.0
    costs = {}
    for hop, link in network.link_at.items():
        interval = min(max(1, math.ceil(link.km * max_degree / longest)), max_degree)
        costs[hop] = (max_degree + interval - 1) // len(network.neighbours[hop[0]])
    return costs
