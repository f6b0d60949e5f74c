"""Find the switches that have gone silent, by echo requests."""

import logging
from collections.abc import Collection, Sequence

from anytraffic.controller.switch import Switch

log = logging.getLogger(__name__)

ECHO_SECONDS = 1.0
MAX_MISSED = 6


class Keepalive:
    """Disconnects a switch that is silent for `MAX_MISSED` rounds in which its daemon is heard.

    It counts rounds and not seconds, so a controller that was stopped blames nobody. A round in
    which none of a daemon's switches is heard only means that this daemon is busy.
    """

    def __init__(self, daemon_of: Sequence[int] = ()) -> None:
        self._daemon_of = dict(enumerate(daemon_of))
        self._missed: dict[Switch, int] = {}

    def step(self, switches: Collection[Switch]) -> None:
        """Run one round. It never waits, and may be called while the worker does."""
        heard = {switch for switch in switches if switch.take_heard()}
        awake = {self._daemon_of.get(switch.node) for switch in heard}
        self._missed = {s: self._missed.get(s, 0) for s in switches}
        for switch in switches:
            if switch in heard:
                self._missed[switch] = 0
            elif self._daemon_of.get(switch.node) in awake:
                self._missed[switch] += 1
        in_doubt = any(self._missed.values())
        for switch, missed in self._missed.items():
            if missed >= MAX_MISSED:
                log.warning("%s answers no echo request, and counts as down", switch.name)
                switch.disconnect()
            elif in_doubt or switch not in heard:
                switch.send_echo()
