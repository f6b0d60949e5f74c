"""A full run of `weights` on the network and groups of `anytraffic reproduce link-weights`."""

from collections.abc import Iterator
from functools import partial

from harness import Line, Settings, median_seconds

from anytraffic.experiments.reproduce.link_weights import HEAVY, LIGHT
from anytraffic.experiments.reproduce.wang import draw, plan_by

TARGET_SECONDS = 60


def measure(settings: Settings) -> Iterator[Line]:
    runs = [partial(plan_by, "genetic", *draw(1, demand), seed=1) for demand in (LIGHT, HEAVY)]
    seconds = median_seconds(runs, settings.repeats or 1)
    for load, ours in zip(("light", "congested"), seconds, strict=True):
        yield Line(f"500 generations, {load}", "s", ours, "a minute", TARGET_SECONDS, 1)
