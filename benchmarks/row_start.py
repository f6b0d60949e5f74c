"""Bring a network up until the controller has every switch, and take it down again."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from harness import Line, Settings
from switches import COST266, stock_mininet, testbed

from anytraffic.dataplane.emulation import cleanup, daemons
from anytraffic.topo.load import load_network
from anytraffic.topo.network import Network


def measure(settings: Settings) -> Iterator[Line]:
    ours, theirs = [], []
    for _ in range(settings.repeats or 3):
        ours.append(_up_and_down(COST266)[0])
        with stock_mininet() as stock:
            pass
        theirs.append(stock.seconds)
    yield Line(
        "Cost266", "s", statistics.median(ours), "stock Mininet", statistics.median(theirs), 2
    )
    small, large = (_up_and_down(load_network(f"rand:nodes={nodes}")) for nodes in (37, 370))
    for unit, few, many in zip(("s", "MB"), small, large, strict=True):
        yield Line("370 switches", unit, many, "37 switches", few, 0.1)


def _up_and_down(network: Network) -> tuple[float, float]:
    """The seconds taken, and the memory of the daemons, the controller and the hosts."""
    started = time.perf_counter()
    with testbed(network):
        paused = time.perf_counter()
        pids = [*cleanup.marked_processes(), *map(daemons.pid_of, (daemons.SERVER, daemons.SWITCH))]
        texts = [Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids]
        started += time.perf_counter() - paused
    return time.perf_counter() - started, sum(
        int(t.split("Pss:")[1].split()[0]) for t in texts
    ) / 1e3
