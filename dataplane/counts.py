"""The five figures by which schemes are compared."""

from typing import NamedTuple

from anytraffic.dataplane.rules import Entry, Group, Table
from anytraffic.routing.plan import Plan


class EntryCounts(NamedTuple):
    """The three counts that can be taken in the switches."""

    label_entries: int
    flow_entries: int
    total_entries: int


class Counts(NamedTuple):
    states: int
    """The switches on each labelled path or tree, summed."""
    label_entries: int
    """The flow entries that match one label, or the addresses that stand for a native one."""
    flow_entries: int
    """All flow entries, in all tables."""
    total_entries: int
    """The flow entries and all group buckets."""
    bandwidth_mbps: float
    """Rate times links crossed, summed over the requests."""

    @classmethod
    def of(cls, plan: Plan, entries: EntryCounts) -> "Counts":
        return cls(plan.states, *entries, plan.bandwidth_mbps)


def kind_of(entry: Entry) -> tuple[str, int]:
    """Whether an entry counts as `label`, `other` or `bucket`, and as how many."""
    if isinstance(entry, Group):
        return "bucket", len(entry.buckets)
    if entry.priority == 10 and entry.table == Table.LABELS:
        return "label", 1
    if entry.table != Table.SHARED:
        for name, value, _ in entry.match:
            if name == "mpls_label" or (name == "vlan_vid" and value):
                return "label", 1
    return "other", 1


def gain_percent(baseline: float, value: float) -> float | None:
    """The papers' relative gain: how far `value` lies below `baseline`, if that is not zero."""
    return 100 * (baseline - value) / baseline if baseline else None
