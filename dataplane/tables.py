"""The entries that every switch should hold, kept up to date as routes come and go."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, count

from anytraffic.dataplane.encodings import Encoding, Pool
from anytraffic.dataplane.pipeline import FIRST_UDP_PORT, Pipeline, Placed, base_rules
from anytraffic.dataplane.rules import Entries, Key
from anytraffic.routing.plan import Label, Plan, Route
from anytraffic.topo.errors import InputError
from anytraffic.topo.network import Network

MAX_REQUESTS_PER_PAIR = 10_000
"""Their UDP ports then stay below the range from which Linux picks ports for programs."""

Place = tuple[int, Key]
"""A switch, and the key of an entry in it."""


@dataclass
class _HeldLabel:
    number: int
    places: list[Place]
    users: int = 0


class Tables:
    """The desired entries. A change costs in proportion to its route, not to the whole plan.

    Requests are known by number, from 1.
    """

    def __init__(self, network: Network, encoding: Encoding) -> None:
        self.network = network
        self.encoding = encoding
        self.switches: list[Entries] = [{} for _ in network.nodes]
        self.routes: dict[int, Route] = {}
        self.udp_ports: dict[int, int] = {}
        """The UDP port on which a packet is taken for each request."""
        self._pipeline = Pipeline(network, encoding, self.switches)
        self._users: Counter[Place] = Counter()
        self._changed: set[Place] = set()
        self._labels: dict[Label, _HeldLabel] = {}
        self._numbers: dict[Pool, set[int]] = {}
        self._last_number: dict[Pool, int] = {}
        self._streams: dict[tuple[int, object], set[int]] = {}
        self._hold((node, rule) for node in range(len(network)) for rule in base_rules())

    @classmethod
    def of_plan(cls, plan: Plan, encoding: Encoding) -> "Tables":
        tables = cls(plan.network, encoding)
        for number, route in enumerate(plan.routes, 1):
            tables.add(number, route)
        return tables

    @property
    def plan(self) -> Plan:
        return Plan(self.network, tuple(self.routes.values()))

    def label_number(self, label: Label) -> int:
        return self._labels[label].number

    def add(self, number: int, route: Route) -> None:
        """Add a request, with any of its labels that are new."""
        self.udp_ports[number] = udp_port = self._take_udp_port(route)
        numbers = [self._hold_label(label) for label in route.labels]
        self._hold(self._pipeline.classifier(number, route, numbers, udp_port))
        self.routes[number] = route

    def take_changes(self) -> set[Place]:
        """The places whose entries came, went or changed since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    def _take_udp_port(self, route: Route) -> int:
        request = route.request
        taken = self._streams.setdefault(
            (request.source, request.group or request.destinations), set()
        )
        port = next(port for port in count(FIRST_UDP_PORT) if port not in taken)
        limit = 1 if request.multicast else MAX_REQUESTS_PER_PAIR
        if len(taken) == limit:
            raise InputError(
                f"{request.describe(self.network)} is requested more than {limit:,} time(s)"
            )
        taken.add(port)
        return port

    def _hold_label(self, label: Label) -> int:
        if label not in self._labels:
            number = self._take_number(label)
            places = self._hold(self._pipeline.label_entries(label, number))
            self._labels[label] = _HeldLabel(number, places)
        self._labels[label].users += 1
        return self._labels[label].number

    def _take_number(self, label: Label) -> int:
        """The next free number, going round, so that one just freed is the last to return."""
        pool = self.encoding.pool(label)
        taken = self._numbers.setdefault(pool, set())
        if len(taken) == len(pool.numbers):
            where = "" if pool.owner is None else f" at {self.network.names[pool.owner]}"
            advice = "plan fewer requests" + ("" if pool.owner is None else " or use MPLS")
            raise InputError(
                f"the plan needs more than the {len(pool.numbers):,} labels that "
                f"{self.encoding.name.upper()} offers{where}: {advice}"
            )
        start = self._last_number.get(pool, pool.numbers.stop) + 1
        candidates = chain(range(start, pool.numbers.stop), pool.numbers)
        number = self._last_number[pool] = next(n for n in candidates if n not in taken)
        taken.add(number)
        return number

    def _hold(self, entries: Iterable[Placed]) -> list[Place]:
        places = []
        for node, entry in entries:
            place = (node, entry.key)
            self.switches[node][place[1]] = entry
            places.append(place)
        self._users.update(places)
        self._changed.update(places)
        return places
