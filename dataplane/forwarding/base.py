"""What a kind of forwarding is: the rules that carry a packet from its ingress to its hosts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

from anytraffic.dataplane.counts import EntryCounts
from anytraffic.dataplane.encodings import Pool
from anytraffic.dataplane.pipeline import Pipeline
from anytraffic.dataplane.rules import Actions, Match, Placed
from anytraffic.routing.plan import Plan
from anytraffic.routing.route import Label, Route
from anytraffic.topo.network import Network

UNWRITTEN = Pool(None, range(2**20, 10**7))
"""Numbers that are in no packet. They only tell labels apart in the journal."""


class Step:
    """What a label's entry does at one switch. It serves all labels that do the same there."""

    __slots__ = ("actions", "instructions", "shared", "users")

    def __init__(
        self,
        actions: Actions,
        shared: Sequence[Placed] = (),
        metadata: int | None = None,
        goto: int | None = None,
    ) -> None:
        self.actions = actions
        self.instructions = (actions, metadata, goto)
        self.shared = shared
        """The groups, and the rules of the shared table, that the entry relies on."""
        self.users = 0
        """The labels in the tables that take this step."""


class LabelEntries(NamedTuple):
    """An entry in each of some switches, all under one key, which no other label has."""

    key: tuple[int, int, Match]
    cookie: int
    steps: dict[int, Step]
    """By switch."""


class Ingress(NamedTuple):
    """What a request's classifier does with a packet."""

    actions: Actions
    goto: int | None = None
    entries: Sequence[Placed] = ()
    """The further entries that last as long as this classifier."""


class Forwarding(ABC):
    """Makes the entries of one kind of label, on one network under one encoding."""

    unprotectable: ClassVar[str] = ""
    """Why `--protect link` cannot work with it, if it cannot."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.network = pipeline.network
        self.encoding = pipeline.encoding

    @classmethod  # noqa: B027
    def check_network(cls, network: Network) -> None:
        """Raise InputError if its entries cannot be made on this network."""

    def pool(self, label: Label) -> Pool:
        """Return the numbers from which the label takes its own."""
        return self.encoding.pool(label)

    @abstractmethod
    def ingress(self, number: int, route: Route, label_numbers: Sequence[int]) -> Ingress:
        """Return how the request of this number enters its labels."""

    @abstractmethod
    def label_entries(self, label: Label, number: int) -> LabelEntries | Iterable[Placed]:
        """Return the label's entries, and those that it shares with other labels."""

    def header_bits(self, routes: Sequence[Route]) -> int:
        """Return the most bits of forwarding information that a packet of these routes carries."""
        return self.encoding.label_bits

    def predict(self, plan: Plan) -> EntryCounts | None:
        """Count the entries of the plan's labels of this kind, without making them all.

        Classifiers are not included. None means that only the rules can tell.
        """
        return None
