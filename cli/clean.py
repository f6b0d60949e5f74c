"""`anytraffic clean`: remove what a killed run left behind."""

import argparse

from anytraffic.dataplane.emulation import cleanup, ledger
from anytraffic.dataplane.emulation.system import require_root


def configure(parser: argparse.ArgumentParser) -> None:
    """It takes no arguments."""


def run(arguments: argparse.Namespace) -> None:
    require_root()
    with ledger.exclusive():
        found = cleanup.leftovers()
        cleanup.sweep()
    print(f"Removed {', '.join(found)}." if found else "Nothing of ours was left.")
