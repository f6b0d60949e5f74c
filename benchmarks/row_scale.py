"""The whole of `anytraffic plan` at one size and at ten times that."""

import random
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Line, Settings, Usage, run_command
from workloads import write_demands

from anytraffic.routing.kernels import warm_up
from anytraffic.topo.load import load_network
from anytraffic.traffic.request import HD_MBPS, SD_MBPS, Request

SCHEMES = ("steiner", "anytraffic", "carrier")
NODES, MEMBERS, LIMIT_MB = 10_000, 50, 2_000


def measure(settings: Settings) -> Iterator[Line]:
    warm_up()
    repeats = settings.repeats or 1
    with TemporaryDirectory() as folder:
        sizes = [_power_law(Path(folder), nodes) for nodes in (NODES // 10, NODES)]
        for scheme in SCHEMES:
            small, large = (
                run_command("plan", *size, "--scheme", scheme, repeats=repeats) for size in sizes
            )
            work = f"{scheme}, {NODES:,} nodes"
            yield from _growth(work, small, large)
            yield Line(work, "MB", large.peak_mb, "the limit", LIMIT_MB, 1)
    small, large = (
        run_command("plan", "cost266", "--requests", count, repeats=repeats)
        for count in (150, 1500)
    )
    yield from _growth("anytraffic, cost266, 55,500 requests", small, large)


def _power_law(folder: Path, nodes: int) -> list[object]:
    """The arguments for a group for every ten nodes, and a unicast request for every node."""
    name, rng = f"powerlaw:nodes={nodes}", random.Random(1)
    requests = []
    for size in [MEMBERS] * (nodes // 10) + [1] * nodes:
        source, *destinations = rng.sample(range(nodes), 1 + size)
        requests.append(Request(source, tuple(destinations), rng.choice((SD_MBPS, HD_MBPS))))
    return [name, "--demands", write_demands(folder / f"{nodes}.csv", requests, load_network(name))]


def _growth(work: str, small: Usage, large: Usage) -> Iterator[Line]:
    """Growth in step with the size gives a ratio of 0.1."""
    yield Line(work, "s", large.seconds, "a tenth of the size", small.seconds, 0.1)
    yield Line(work, "MB", large.peak_mb, "a tenth of the size", small.peak_mb, 0.1)
