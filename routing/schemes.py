"""The table of schemes. To add one, write its function in a new file and list it here."""

from collections.abc import Callable, Iterable, Sequence

from anytraffic.routing.admission import admit
from anytraffic.routing.alternate import alternate
from anytraffic.routing.anytraffic import anytraffic
from anytraffic.routing.carrier import carrier
from anytraffic.routing.check import check_plan
from anytraffic.routing.in_turn import kmb, spt
from anytraffic.routing.optimal import optimal
from anytraffic.routing.options import Options
from anytraffic.routing.own import OwnScheme
from anytraffic.routing.plan import Plan
from anytraffic.routing.shortest_path import shortest_path
from anytraffic.routing.steiner import steiner
from anytraffic.routing.weights import weights
from anytraffic.topo.errors import InputError
from anytraffic.topo.network import Network
from anytraffic.traffic.request import Request, with_groups

Scheme = Callable[[Network, Sequence[Request], Options], Plan]

SCHEMES: dict[str, Scheme] = {
    "shortest-path": shortest_path,
    "steiner": steiner,
    "anytraffic": anytraffic,
    "carrier": carrier,
    "optimal": optimal,
    "kmb": kmb,
    "spt": spt,
    "alternate": alternate,
    "weights": weights,
}
LABEL_FREE = ("weights",)
"""The schemes whose labels are all native."""


def find_scheme(name: str) -> Scheme:
    if isinstance(name, OwnScheme):
        return name.route
    if name not in SCHEMES:
        raise InputError(f"unknown scheme {name!r}; choose from {', '.join(SCHEMES)}")
    return SCHEMES[name]


def route_requests(
    network: Network, requests: Iterable[Request], scheme: str, options: Options
) -> Plan:
    """Run a scheme by name, and check that what it returns is a plan for these requests."""
    requests = with_groups(requests)
    plan = find_scheme(scheme)(network, requests, options)
    check_plan(plan, requests)
    if options.admit:
        plan = admit(plan, scheme, options)
        check_plan(plan, requests)
    return plan
