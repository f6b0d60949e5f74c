"""`anytraffic compare`: plan a workload under several schemes."""

import argparse
import logging

from anytraffic.cli.inputs import add_case, read_case
from anytraffic.cli.output import add_json, add_out, print_counts
from anytraffic.cli.scheme_options import SCHEME_NAMES, scheme_names
from anytraffic.experiments.compare import compare
from anytraffic.experiments.store import check_writable, csv_text, json_text, write_whole

log = logging.getLogger(__name__)

DEFAULT_SCHEMES = "shortest-path,steiner,anytraffic"


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--schemes",
        type=scheme_names,
        default=DEFAULT_SCHEMES,
        metavar="A,B",
        help=f"from {SCHEME_NAMES} (default: {DEFAULT_SCHEMES})",
    )
    add_json(parser)
    add_out(parser, "save comparison.json and comparison.csv here")


def run(arguments: argparse.Namespace) -> None:
    case = read_case(arguments)
    if arguments.out:
        files = [arguments.out / "comparison.json", arguments.out / "comparison.csv"]
        check_writable(files, arguments.overwrite)
    document = compare(case, arguments.schemes)
    if arguments.out:
        write_whole(files[0], json_text(document))
        write_whole(files[1], csv_text(document["schemes"]))
        log.info("Saved in %s", arguments.out)
    if arguments.json:
        print(json_text(document), end="")
    else:
        print_counts(document["schemes"], document["gains"])
