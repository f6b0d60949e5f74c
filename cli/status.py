"""`anytraffic status`: show the running testbed."""

import argparse
from typing import Any

from anytraffic.cli.held import ask, print_troubles
from anytraffic.cli.output import add_json, print_counts, printable
from anytraffic.dataplane.emulation import ledger
from anytraffic.dataplane.emulation.system import require_root, wait_until
from anytraffic.experiments.store import json_text


def configure(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    require_root()
    record = ledger.require_running()
    state: dict[str, Any] = {"controller_pid": None, "requests": []}
    if "host_pids" in record:
        # Labels that are no longer used stay a moment. Once they are gone, the counts are exact.
        wait_until(lambda: not record["ready"] or ask("GET", "/health")["settled"], 5)
        state = ask("GET", "/state")
    status = {"ready": record["ready"], "pid": record["pid"], "datapath": record.get("datapath")}
    if arguments.json:
        print(json_text(status | state), end="")
    elif "scheme" not in state:
        print(f"The testbed is starting (process {record['pid']}).")
    else:
        print(
            f"{printable(state['network'])} is {'ready' if record['ready'] else 'being measured'}: "
            f"{len(state['requests']):,} requests, {state['encoding'].upper()} labels, "
            f"{state['switches_connected']} switches on the {record['datapath']} datapath, "
            f"controller process {state['controller_pid']}\n"
        )
        print_counts([state | {"ways_too_long": 0}])
        print_troubles(state)
