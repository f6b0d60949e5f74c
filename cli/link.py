"""`anytraffic link`: cut a link of the running testbed, or bring it back."""

import argparse
import logging

from anytraffic.cli.held import print_troubles, started_testbed
from anytraffic.cli.output import add_json, printable
from anytraffic.controller.client import ControllerLost
from anytraffic.controller.faults import change_link
from anytraffic.experiments.files.store import json_text
from anytraffic.topo.network import Network

log = logging.getLogger(__name__)

ANSWER_SECONDS = 3


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("state", choices=("down", "up"), help="returns after the repair")
    parser.add_argument("a", metavar="A", help="a node's name, or h5 or s5")
    parser.add_argument("b", metavar="B", help="its neighbour")
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    """Change the link. That needs no controller, so protection can be tried with it stopped."""
    network = Network.from_document(started_testbed()["topology"])
    network.check_unambiguous(arguments.a, arguments.b)
    hop, up = network.find_hop(arguments.a, arguments.b), arguments.state == "up"
    ends = [network.names[node] for node in sorted(hop)]
    summary = {}
    try:
        summary = change_link(network, hop, up, ANSWER_SECONDS)
    except ControllerLost:
        log.warning("The controller does not answer, and will repair once it does")
    if summary and (ends in summary["links_down"]) == up:
        log.warning("Another client has set the link back meanwhile")
        up = not up
    if arguments.json:
        print(json_text({"a": ends[0], "b": ends[1], "up": up} | summary), end="")
        return
    print(printable(f"The link between {ends[0]} and {ends[1]} is {'up' if up else 'down'}."))
    if summary:
        print_troubles(summary)
