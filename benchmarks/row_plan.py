"""The whole command on 30,000 groups, less that on 3,000, over the 27,000 between them."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Line, Settings, median_seconds, run_command
from workloads import hop_graph, mehlhorn_trees, write_demands

from anytraffic.topo.load import load_network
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
    each = 1e6 * (long - short) / (MANY - FEW)
    yield Line("a further group", "µs", each, "networkx", 1e6 * theirs / SAMPLED, 20)
