"""Keep track of what each switch holds, and send it only the difference from what it should."""

from collections import Counter
from collections.abc import Iterable, Sequence

from anytraffic.controller import wire
from anytraffic.controller.difference import Step, steps_between
from anytraffic.controller.switch import Switch, SwitchError
from anytraffic.dataplane.rules import Entries, Rule
from anytraffic.dataplane.tables import Place


class Installer:
    def __init__(self) -> None:
        self.switches: dict[int, Switch] = {}
        self.installed: dict[int, Entries] = {}
        """What each switch has confirmed. A switch that is missing here has to be read."""
        self.sent: Counter[str] = Counter()

    def connect(self, switch: Switch) -> None:
        self.switches[switch.node] = switch
        self.installed.pop(switch.node, None)

    def disconnect(self, switch: Switch) -> None:
        if self.switches.get(switch.node) is switch:
            del self.switches[switch.node]
            self.installed.pop(switch.node, None)

    def sync_all(self, desired: Sequence[Entries]) -> None:
        """Compare every entry of every connected switch."""
        self._read_unknown(desired)
        held = self.installed.items()
        self.sync(desired, ((n, k) for n, entries in held for k in entries | desired[n]))

    def sync(self, desired: Sequence[Entries], places: Iterable[Place]) -> None:
        """Bring these places up to date. Returns when the switches have confirmed it."""
        for step in steps_between(self.installed, desired, places):
            self._send(step)

    def _send(self, step: Step) -> None:
        answers = {node: self.switches[node].apply(changes) for node, changes in step.items()}
        failure = None
        for node, answer in answers.items():
            try:
                self.switches[node].wait(answer)
            except SwitchError as error:
                failure = failure or error
                del self.installed[node]  # some of the changes may have been made
                continue
            entries = self.installed[node]
            for verb, entry in step[node]:
                self.sent[verb] += 1
                if verb == "delete":
                    del entries[entry.key]
                else:
                    entries[entry.key] = entry
        if failure:
            raise failure

    def _read_unknown(self, desired: Sequence[Entries]) -> None:
        unknown = [
            s for n, s in self.switches.items() if n not in self.installed and n < len(desired)
        ]
        for switch, (rules, groups) in [(switch, switch.read_entries()) for switch in unknown]:
            # A switch may give the fields of a match in any order.
            wanted = (e for e in desired[switch.node].values() if isinstance(e, Rule))
            order = {frozenset(rule.match): rule.match for rule in wanted}
            entries: Entries = {g.key: g for g in map(wire.read_group, switch.wait(groups))}
            for rule in map(wire.read_rule, switch.wait(rules)):
                rule = rule._replace(match=order.get(frozenset(rule.match), rule.match))
                entries[rule.key] = rule
            self.installed[switch.node] = entries
