"""`anytraffic topo`: show a network."""

import argparse

from anytraffic.cli.output import add_json, print_table, printable
from anytraffic.experiments.store import json_text
from anytraffic.topo.load import load_network


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NETWORK", help="cost266 or germany50")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    network = load_network(arguments.network)
    document = network.to_document()
    if arguments.json:
        print(json_text(document), end="")
        return
    print(f"{printable(network.name)}: {len(network):,} nodes, {len(network.links):,} links\n")
    columns = ["name", "switch", "host", "address"]
    rows = [
        [*(node[column] for column in columns), ", ".join(network.names[n] for n in neighbours)]
        for node, neighbours in zip(document["nodes"], network.neighbours, strict=True)
    ]
    print_table([*columns, "neighbours, from port 2 up"], rows, text_columns=5)
