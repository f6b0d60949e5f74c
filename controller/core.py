"""What the controller does. One thread runs all of it, one event after another."""

import logging
import os
import time
from typing import Any

from anytraffic.controller.installer import Installer
from anytraffic.controller.switch import Switch
from anytraffic.dataplane.build import Build
from anytraffic.dataplane.case import Case
from anytraffic.dataplane.counts import Counts, count_entries
from anytraffic.routing.anytraffic import cheapest_rides
from anytraffic.routing.paths import shortest_paths
from anytraffic.routing.plan import Route
from anytraffic.routing.schemes import route_requests
from anytraffic.topo.network import HOST_SUBNET
from anytraffic.traffic.request import Request

log = logging.getLogger(__name__)


class Controller:
    def __init__(self) -> None:
        self.installer = Installer()
        self._case: Case | None = None
        self._built: Build | None = None

    def switch_up(self, switch: Switch) -> None:
        self.installer.connect(switch)
        if self._built:
            self.installer.sync_all(self._built.tables.switches)

    def switch_down(self, switch: Switch) -> None:
        self.installer.disconnect(switch)

    def install(self, case: Case) -> dict[str, Any]:
        """Plan a case, prove it on the model, and put it in the place of what is installed."""
        started = time.monotonic()
        built = case.build()
        planned = time.monotonic()
        self._case, self._built = case, built
        built.tables.take_changes()
        self.installer.sent.clear()
        self.installer.sync_all(built.tables.switches)
        return {
            "ways_too_long": built.ways_too_long,
            "changes": dict(self.installer.sent),
            "planning_seconds": round(planned - started, 3),
            "installing_seconds": round(time.monotonic() - planned, 3),
        }

    def health(self) -> dict[str, Any]:
        return {"controller_pid": os.getpid(), "switches_connected": len(self.installer.switches)}

    def state(self) -> dict[str, Any]:
        """The plan in force, with its predicted counts."""
        if self._case is None or self._built is None:
            return self.health() | {"labels": [], "requests": []}
        tables = self._built.tables
        plan = tables.plan
        document = plan.to_document()
        for number, request in zip(tables.routes, document["requests"], strict=True):
            request.update(number=number, udp_port=tables.udp_ports[number])
        counts = Counts.of(plan, count_entries(tables.switches))
        return self.health() | self._case.settings() | counts._asdict() | document

    def packet_in(self, switch: Switch, frame: bytes) -> None:
        """Set up a request for unicast that none covers, and send the packet on its way."""
        if self._case is None or self._built is None or len(frame) < 34:
            return
        case, tables, source = self._case, self._built.tables, switch.node
        destination = int.from_bytes(frame[30:34]) - int(HOST_SUBNET.network_address) - 1
        if destination == source or not 0 <= destination < len(case.network):
            return
        request = Request(source, (destination,), 0.0)
        own = [route for route in tables.routes.values() if route.request.source == source]
        if not any(
            not r.request.multicast and r.request.destinations == (destination,) for r in own
        ):
            trees = dict.fromkeys(t for route in own for t in route.labels if not t.merged)
            paths = shortest_paths(case.network, case.options.link_cost)
            if tree := cheapest_rides(trees, paths).get(destination):
                route = Route(request, (tree,))
            else:
                [route] = route_requests(case.network, [request], case.scheme, case.options).routes
            number = len(tables.routes) + 1
            tables.add(number, route)
            changes = tables.take_changes()
            self._built.model.refresh(changes)
            self._built.model.verify(number, route, tables.udp_ports[number])
            self.installer.sync(tables.switches, changes)
        switch.send_from_host(frame)
