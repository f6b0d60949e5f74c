"""`anytraffic plan`: route a workload under one scheme."""

import argparse
import logging

from anytraffic.cli.inputs import add_case, read_case
from anytraffic.cli.output import add_json, add_out, print_counts, printable
from anytraffic.cli.scheme_options import SCHEME_NAMES, scheme_name
from anytraffic.experiments.plans import late_requests, plan_document, plan_paths, save_plan
from anytraffic.experiments.store import check_writable, json_text

log = logging.getLogger(__name__)

LATE_SHOWN = 5


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--scheme", type=scheme_name, help=f"{SCHEME_NAMES} (default: anytraffic)")
    add_json(parser)
    add_out(parser, "save the plan, its demands, the network and each switch's rules here")


def run(arguments: argparse.Namespace) -> None:
    case = read_case(arguments, arguments.scheme)
    if arguments.out:
        check_writable(plan_paths(case.network, arguments.out), arguments.overwrite)
    built = case.build()
    late = late_requests(built.plan)
    for line in late[:LATE_SHOWN]:
        log.warning("%s", line)
    if len(late) > LATE_SHOWN:
        log.warning("%d requests in all are over their delay bound", len(late))
    if arguments.out:
        save_plan(case, built, arguments.out, arguments.overwrite)
        log.info("Saved in %s", arguments.out)
    if arguments.json:
        print(json_text(plan_document(case, built)), end="")
        return
    print(
        f"{printable(case.network.name)}: {len(case.requests):,} requests on "
        f"{len(built.plan.labels):,} {case.encoding.upper()} labels, proven on the model switch\n"
    )
    figures = built.counts._asdict() | {"ways_too_long": built.ways_too_long}
    print_counts([{"scheme": case.scheme} | figures])
