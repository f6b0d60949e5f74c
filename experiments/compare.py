"""Plan one case under several schemes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from anytraffic.dataplane.case import Case
from anytraffic.dataplane.counts import Counts, gain_percent

log = logging.getLogger(__name__)

BASELINES = ("shortest-path", "steiner")


def compare(case: Case, schemes: Sequence[str]) -> dict[str, Any]:
    """The five counts of each scheme, and the gains over the papers' baselines."""
    rows = []
    for scheme in schemes:
        log.info("Planning and verifying %s", scheme)
        built = replace(case, scheme=scheme, plan=None).build()
        rows.append(
            {"scheme": scheme, **built.counts._asdict(), "ways_too_long": built.ways_too_long}
        )
    settings = {key: value for key, value in case.settings().items() if key != "scheme"}
    return settings | {"schemes": rows, "gains": gains(rows)}


def gains(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """In percent, how far each count of each scheme lies below that of each baseline."""
    return [
        {"scheme": row["scheme"], "baseline": baseline["scheme"]}
        | {count: gain_percent(baseline[count], row[count]) for count in Counts._fields}
        for row in rows
        for baseline in rows
        if baseline["scheme"] in BASELINES and row["scheme"] not in BASELINES
    ]
