"""The table of experiments. To add one, write a module with an `EXPERIMENT` and list it here."""

from importlib import import_module
from typing import Any

from anytraffic.experiments.reproduce.experiment import Experiment
from anytraffic.topo.errors import InputError

# The module has the experiment's name, with _ for -. It is imported only when it is run.
EXPERIMENTS = {
    "static": "AnyTraffic against approaches 1 and 2, on five networks",
    "group-size": "how AnyTraffic's gain depends on the size of the groups",
    "readings": "the bandwidth loss under other readings of the AnyTraffic papers",
    "baselines": "the state gain when unicast shares labels, per pair or merged",
    "carrier": "carrier against the papers' schemes, and the part that link costs play",
}


def find_experiment(name: str) -> Experiment[Any]:
    if name not in EXPERIMENTS:
        raise InputError(f"unknown experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    module = import_module(f"anytraffic.experiments.reproduce.{name.replace('-', '_')}")
    experiment: Experiment[Any] = module.EXPERIMENT
    return experiment
