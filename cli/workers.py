"""The flags that say where cases run."""

import argparse
from collections.abc import Callable

from anytraffic.experiments.parallel.engine import usable_cores


def add_jobs(add_argument: Callable[..., object]) -> None:
    words = "processes (default: all cores)"
    add_argument("--jobs", type=int, default=usable_cores(), metavar="N", help=words)


def add_workers(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add_jobs(add)
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
