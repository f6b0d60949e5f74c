"""`anytraffic run`: install a plan in real switches and measure it."""

import argparse
import logging
import math
import os
import signal
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from anytraffic.cli.controller_options import add_controller, check_controller
from anytraffic.cli.inputs import add_case, read_case
from anytraffic.cli.output import add_json, add_out
from anytraffic.cli.run_output import print_hints, print_reports
from anytraffic.cli.scheme_options import SCHEME_NAMES, scheme_name, scheme_names
from anytraffic.dataplane.build import collect_garbage_rarely, no_garbage_collection
from anytraffic.dataplane.emulation import ledger
from anytraffic.dataplane.emulation.emulation import check_size
from anytraffic.dataplane.emulation.shaping import Setting, Shaping
from anytraffic.dataplane.emulation.system import require_root, signals_handled
from anytraffic.experiments.files.store import check_writable, json_text, new_folder_name
from anytraffic.experiments.like_for_like import predict_baselines, two_gains
from anytraffic.experiments.testbed.bench import Bench, Machine, open_bench
from anytraffic.experiments.testbed.captures import capture_files, find_links
from anytraffic.experiments.testbed.measure import Traffic
from anytraffic.experiments.testbed.replay import check_length
from anytraffic.experiments.testbed.run import report_files, run_cases, save_report
from anytraffic.topo.errors import InputError
from anytraffic.traffic.generator import MAX_SECONDS
from anytraffic.traffic.scenario import read_scenario
from anytraffic.viewer.report import page_files, save_run_page

log = logging.getLogger(__name__)


class _Stopped(BaseException):
    """SIGTERM or SIGHUP. It is no Exception, so that the prompt does not swallow it."""


def _setting(text: str) -> Setting:
    try:
        return "network" if text == "network" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'network'") from None


def configure(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add = parser.add_argument
    add("--scheme", type=scheme_name, help=f"{SCHEME_NAMES} (default: anytraffic)")
    add(
        "--schemes",
        type=scheme_names,
        metavar="A,B",
        help="several in turn on the same streams, if no --scheme; the last stays installed",
    )
    add("--scenario", type=Path, metavar="FILE", help="replay these events, with streams running")
    add("--capture", action="append", metavar="A,B", help="save this link's packets; repeatable")
    add("--hold", action="store_true", help="stay up until 'anytraffic stop' or Ctrl-C")
    add(
        "--prompt",
        action=argparse.BooleanOptionalAction,
        help="on a terminal, end at the Mininet prompt",
    )
    add_json(parser)
    add_out(parser, "save the results here (default: a new folder in results/)")
    add = parser.add_argument_group("traffic and emulation").add_argument
    add(
        "--seconds",
        type=float,
        default=Traffic.seconds,
        help="how long streams run; with 0, requests are only probed (default: 5)",
    )
    add(
        "--load",
        type=float,
        metavar="MBPS",
        help="size of the sample that runs at full rate, as rate times switches crossed",
    )
    add(
        "--datapath",
        choices=("auto", "kernel", "userspace"),
        default=Machine.datapath,
        help="which of Open vSwitch's to use (default: auto, the kernel's if it is there)",
    )
    add(
        "--link-mbps",
        type=_setting,
        metavar="N",
        help="shape each trunk to this rate, or with 'network' to its capacity",
    )
    add(
        "--link-delay-ms",
        type=_setting,
        metavar="N",
        help="delay each trunk by this, or with 'network' by its own delay",
    )
    add(
        "--links",
        choices=("veth", "patch"),
        default=Machine.links,
        help="patch ports are quicker, but cannot be shaped or captured (default: veth)",
    )
    add_controller(parser)


def _check_ranges(arguments: argparse.Namespace) -> None:
    if not 0 <= arguments.seconds <= MAX_SECONDS:
        raise InputError(f"--seconds must lie between 0 and {MAX_SECONDS:,}")
    if arguments.load is not None and not 0 < arguments.load < math.inf:
        raise InputError("--load must be above 0")
    if arguments.capture and arguments.links == "patch":
        raise InputError("patch links cannot be captured: leave out --links patch")
    check_controller(arguments)


def run(arguments: argparse.Namespace) -> int:
    _check_ranges(arguments)
    collect_garbage_rarely()
    case = read_case(arguments, arguments.scheme)
    cases = [case]
    if arguments.schemes and not arguments.scheme:
        cases = [replace(case, scheme=scheme, plan=None) for scheme in arguments.schemes]
    events = []
    if arguments.scenario:
        events = read_scenario(arguments.scenario, case.network, case.requests)
        check_length(events)
        for each in cases:
            each.require_changeable()
    check_size(case.network)
    shaping = Shaping(arguments.link_mbps, arguments.link_delay_ms)
    shaping.check(case.network)
    captured = find_links(case.network, arguments.capture or ())
    require_root()
    folder = arguments.out or new_folder_name(case.network.name)
    files = report_files(folder, [case.scheme for case in cases], bool(events))
    captures = [capture_files(paths["report"], captured) for paths in files]
    written = [path for paths in files for path in paths.values()]
    written += (path for paths in captures for path in paths.values())
    check_writable([*written, *page_files(folder, bool(events))], arguments.overwrite)
    machine = Machine(
        datapath=arguments.datapath,
        shaping=shaping,
        controller_port=arguments.controller_port,
        query_seconds=arguments.query_seconds,
        keep_edits=arguments.keep_edits,
        links=arguments.links,
    )
    traffic = Traffic(seconds=arguments.seconds, load_mbps=arguments.load)

    reports: list[dict[str, Any]] = []
    finished = False
    try:
        with signals_handled(_stop), open_bench(case.network, machine) as bench:
            bench.prepare(cases[0])  # the controller plans on one core, and we use another
            baselines = predict_baselines(case)
            import_module("anytraffic.viewer.plan_sections")  # Matplotlib, for the page at the end
            for report in run_cases(bench, cases, traffic, arguments.argv, events, captures):
                report |= two_gains([*reports, report], baselines)
                save_report(report, files[len(reports)])
                reports.append(report)
            if arguments.json:
                print(json_text(reports[-1]), end="")
            else:
                print_reports(reports)
            sys.stdout.flush()
            for report in reports:
                for failure in report["failures"]:
                    log.error("FAILED, %s: %s", report["scheme"], failure)
            with no_garbage_collection():
                save_run_page(folder, reports)
            log.info("Saved in %s", folder)
            finished = True
            ledger.update(ready=True)
            _stay(bench, arguments, reports[-1])
    except (_Stopped, KeyboardInterrupt) as stop:
        if not finished:
            log.info("anytraffic: interrupted; the testbed has been removed")
            return 128 + int(stop.args[0] if stop.args else signal.SIGINT)
    return int(any(report["failures"] for report in reports))


def _stop(number: int, _: object) -> NoReturn:
    raise KeyboardInterrupt if number == signal.SIGINT else _Stopped(number)


def _stay(bench: Bench, arguments: argparse.Namespace, report: dict[str, Any]) -> None:
    if arguments.prompt and not arguments.json and _owns_terminal():
        from anytraffic.dataplane.emulation.prompt import interact

        print_hints(bench.network, report)
        interact(bench.emulation.net)
    elif arguments.hold:
        log.info("Holding the network; end it with Ctrl-C or 'anytraffic stop'")
        while True:
            signal.pause()


def _owns_terminal() -> bool:
    try:
        return sys.stdout.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:
        return False
