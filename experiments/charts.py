"""What a chart shows, apart from how it is drawn. viewer/plots.py draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from anytraffic.experiments.estimates import Estimate


@dataclass(frozen=True)
class Series:
    """One line of ours, and in the same colour the points that a paper gives for it."""

    label: str
    points: Mapping[float, Estimate]
    published: Mapping[float, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Chart:
    name: str
    """The stem of its files."""
    panels: Sequence[Panel]
    columns: int = 2
