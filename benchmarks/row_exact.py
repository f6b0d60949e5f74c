"""Both sides start from the graph in memory, and must prove the published optimum."""

import logging
from collections.abc import Iterator
from functools import partial

from harness import Line, NotMeasured, Settings, median_seconds
from workloads import steinlib_set

from anytraffic.experiments.trees import solve_tree

PEERS = {"steinerpy": {}, "steinerpy, dual ascent": {"dual_ascent": True, "da_reduce": True}}


def measure(settings: Settings) -> Iterator[Line]:
    try:
        from steinerpy import SteinerProblem
    except ImportError:
        raise NotMeasured("the peer is missing: .venv/bin/pip install steinerpy") from None
    logging.getLogger().setLevel(logging.WARNING)  # steinerpy turns on the log of every step
    instances = steinlib_set(settings, "b")
    graphs = [instance.graph() for instance in instances]

    def ours() -> None:
        for name, problem, optimum in instances:
            tree = solve_tree(problem, name, "exact")
            if not tree["optimal"] or tree["cost"] != optimum:
                raise NotMeasured(f"exact misses the optimum of {name}")

    def theirs(options: dict[str, bool]) -> None:
        for (name, problem, optimum), graph in zip(instances, graphs, strict=True):
            solution = SteinerProblem(graph, [problem.terminals], **options).get_solution()
            if round(solution.objective) != optimum:
                raise NotMeasured(f"steinerpy misses the optimum of {name}")

    sides = [ours, *(partial(theirs, options) for options in PEERS.values())]
    seconds, *peers = median_seconds(sides, settings.repeats or 5)
    for peer, their_seconds in zip(PEERS, peers, strict=True):
        work = f"exact on {len(instances)} instances"
        yield Line(work, "ms", 1e3 * seconds, peer, 1e3 * their_seconds, 1)
