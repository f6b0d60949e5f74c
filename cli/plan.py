"""`anytraffic plan`: route a workload under one scheme."""

import argparse
import logging

from anytraffic.cli.inputs import add_case, read_case
from anytraffic.cli.output import add_json, add_out, print_counts, print_table, printable
from anytraffic.cli.scheme_options import SCHEME_NAMES, scheme_name
from anytraffic.dataplane.build import Build
from anytraffic.dataplane.case import Case
from anytraffic.dataplane.failures import Cut, cut_each_link
from anytraffic.experiments.plans import late_requests, plan_document, plan_paths, save_plan
from anytraffic.experiments.store import check_writable, json_text

log = logging.getLogger(__name__)

LATE_SHOWN = 5


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--scheme", type=scheme_name, help=f"{SCHEME_NAMES} (default: anytraffic)")
    parser.add_argument(
        "--check-failures", action="store_true", help="cut each link in turn on the model switch"
    )
    add_json(parser)
    add_out(parser, "save the plan, its demands, the network and each switch's rules here")


def run(arguments: argparse.Namespace) -> int:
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
    cuts = cut_each_link(built) if arguments.check_failures else None
    if arguments.json:
        checked = {} if cuts is None else {"link_failures": [cut._asdict() for cut in cuts]}
        print(json_text(plan_document(case, built) | checked), end="")
    else:
        _print_plan(case, built)
        if cuts is not None:
            _print_cuts(cuts)
    return int(any(cut.harmed and not cut.is_bridge for cut in cuts or ()))


def _print_cuts(cuts: list[Cut]) -> None:
    harmful = [cut for cut in cuts if cut.harmed]
    print(
        f"\nWith no controller, every receiver keeps its stream through {len(cuts) - len(harmful)} "
        f"of the {len(cuts)} single-link failures."
    )
    if harmful:
        rows = ([c.a, c.b, "none exists" if c.is_bridge else "not set", c.harmed] for c in harmful)
        print_table(["link", "", "bypass", "requests harmed"], rows, text_columns=3)


def _print_plan(case: Case, built: Build) -> None:
    print(
        f"{printable(case.network.name)}: {len(case.requests):,} requests on "
        f"{len(built.plan.labels):,} {case.encoding.upper()} labels, proven on the model switch\n"
    )
    figures = built.counts._asdict() | {"ways_too_long": built.ways_too_long}
    print_counts([{"scheme": case.scheme} | figures])
