"""The whole command on 30,000 groups, less that on 3,000, over the 27,000 between them."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Line, Settings, median_seconds, run_command
from workloads import hop_graph, mehlhorn_trees, write_demands

from anytraffic.dataplane.encodings import ENCODINGS
from anytraffic.dataplane.tables import Tables
from anytraffic.dataplane.verify import verify_tables
from anytraffic.dataplane.ways import fit_ways
from anytraffic.routing.options import Options
from anytraffic.routing.schemes import route_requests
from anytraffic.topo.load import load_network
from anytraffic.topo.network import Network
from anytraffic.traffic.demands import read_demands
from anytraffic.traffic.workload import papers_workload

FEW, MANY, SAMPLED = 3_000, 30_000, 300


def measure(settings: Settings) -> Iterator[Line]:
    network = load_network("germany50")
    requests = papers_workload(network, MANY // len(network), unicast_share=0)
    graph = hop_graph(network)
    with TemporaryDirectory() as folder:
        few = write_demands(Path(folder, "few.csv"), requests[:: MANY // FEW], network)
        many = write_demands(Path(folder, "many.csv"), requests, network)
        theirs, short, long = median_seconds(
            [
                lambda: mehlhorn_trees(graph, requests[:: MANY // SAMPLED]),
                lambda: run_command("plan", "germany50", "--demands", few),
                lambda: run_command("plan", "germany50", "--demands", many),
            ],
            settings.repeats or 3,
        )
        peer = "networkx", 1e6 * theirs / SAMPLED
        yield Line("a further group", "µs", 1e6 * (long - short) / (MANY - FEW), *peer, 20)
        for stage, seconds in _stages(few, network, settings.repeats or 3).items():
            yield Line(f"  {stage}", "µs", 1e6 * seconds / FEW, *peer)


def _stages(demands: Path, network: Network, repeats: int) -> dict[str, float]:
    """The seconds that each step of the command takes."""
    requests = read_demands(demands, network)
    plan = route_requests(network, requests, "anytraffic", Options())
    tables = Tables.of_plan(plan, ENCODINGS["mpls"])
    stages = {
        "reading": lambda: read_demands(demands, network),
        "routing and checking": lambda: route_requests(network, requests, "anytraffic", Options()),
        "fitting ways": lambda: fit_ways(plan),
        "making and counting rules": lambda: Tables.of_plan(plan, ENCODINGS["mpls"]),
        "proving them": lambda: verify_tables(tables),
    }
    return dict(zip(stages, median_seconds(list(stages.values()), repeats), strict=True))
