"""From a plan to verified rules: the one road by which every plan reaches a switch."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from anytraffic.dataplane.counts import Counts
from anytraffic.dataplane.encodings import find_encoding
from anytraffic.dataplane.tables import Tables
from anytraffic.dataplane.verify import ModelNetwork, verify_tables
from anytraffic.dataplane.ways import fit_ways
from anytraffic.routing.plan import Plan
from anytraffic.topo.errors import InputError, shown

PROTECTIONS = ("none", "link")


@dataclass(frozen=True)
class Build:
    """A plan as it will be installed, with its rules."""

    plan: Plan
    tables: Tables
    model: ModelNetwork
    ways_too_long: int
    """Unicast requests that got a path of their own, because their way did not fit."""

    @cached_property
    def counts(self) -> Counts:
        return Counts.of(self.plan, self.tables.counts)


def build(plan: Plan, encoding: str = "mpls", protect: str = "none") -> Build:
    """Make the plan's rules, and prove on the model switch that they deliver every request."""
    if protect not in PROTECTIONS:
        raise InputError(f"'protect' must be {' or '.join(PROTECTIONS)}, not {shown(protect)}")
    if any(label.native for label in plan.labels):
        refuse_protection(protect)
    with no_garbage_collection():
        plan, ways_too_long = fit_ways(plan)
        tables = Tables.of_plan(plan, find_encoding(encoding), protect == "link")
        return Build(plan, tables, verify_tables(tables), ways_too_long)


def refuse_protection(protect: str) -> None:
    """For a plan with no labels."""
    if protect == "link":
        raise InputError(
            "--protect link needs labels, and this scheme forwards without: a packet that came "
            "over a bypass would fail the reverse-path check"
        )


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """Making a million tuples that all stay alive is twice as fast without the collector."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
