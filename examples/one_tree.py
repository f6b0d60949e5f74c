"""A scheme of your own: all that a source sends follows one tree, which grows as needed."""

import networkx as nx


def route(graph, demands):
    """Return a tree for each demand. Demands that get the same object share labels."""
    trees = {}
    for demand in sorted(demands, key=lambda demand: -demand.mbps):  # the heaviest choose first
        if demand.source not in trees:
            trees[demand.source] = nx.empty_graph([demand.source])
        tree = trees[demand.source]
        for destination in demand.destinations:
            _, path = nx.multi_source_dijkstra(graph, list(tree), destination, weight="km")
            nx.add_path(tree, path)
    return [trees[demand.source] for demand in demands]
