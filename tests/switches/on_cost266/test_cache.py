"""The datapath's cache of flows, across a change of plan."""

import re

import pytest
from held import eventually

from anytraffic.dataplane.emulation.bridges import DATAPATH_TYPES
from anytraffic.dataplane.emulation.userspace import appctl

from .streams import lisbon, streaming


@pytest.mark.core
@pytest.mark.untimed
def test_a_change_of_plan_leaves_the_datapath_caching(bench):
    def most_hits():
        kind = DATAPATH_TYPES[bench.emulation.datapath]
        dump = appctl("dpctl/dump-flows", f"{kind}@ovs-{kind}")
        return max(map(int, re.findall(r"mpls.* packets:(\d+)", dump)), default=0)

    with streaming(bench, lisbon(bench)):
        eventually(lambda: most_hits() > 200)
        lisbon(bench)
        if bench.emulation.datapath == "kernel":  # other people's bridges share this cache
            assert most_hits() > 200
        eventually(lambda: most_hits() > 20, "the streams to be cached again")
