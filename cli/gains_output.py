"""What `compare` and `run` print of several schemes: the counts, then two gains side by side."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from anytraffic.cli.output import aligned, percent, print_counts
from anytraffic.experiments.estimates import Row
from anytraffic.experiments.like_for_like import BASELINES, GAIN_COUNTS
from anytraffic.viewer.gains import GAIN_TITLES, MEANINGS, against, predicted_rows, row_name

_TEXT_WIDTH = 100


def print_counts_and_gains(rows: Sequence[Row], tables: Mapping[str, Any]) -> None:
    """Print the rows of a comparison or the reports of a run. `tables` holds their `two_gains`."""

    def named(baselines: bool) -> list[Row]:
        chosen = (row for row in rows if (row["scheme"] in BASELINES) == baselines)
        return [row if row.get("error") else row | {"scheme": row_name(row)} for row in chosen]

    served = [row for row in rows if not row.get("error")]
    shown = [*named(True), *predicted_rows(tables, served), *named(False)]
    print_counts(shown)
    if any(row.get("blocked") for row in shown):
        print("No gain is given where either side blocks any.")
    print()
    names = aligned(["scheme"], ([row["scheme"]] for row in tables["like_for_like"]), 1)
    blocks = [["", "", *names], *(_block(tables[key], name) for key, name in GAIN_TITLES.items())]
    widths = [max(map(len, block)) for block in blocks]
    for line in zip(*blocks, strict=True):
        print("     ".join(map(str.ljust, line, widths)).rstrip())
    print()
    for sentence in MEANINGS:
        print(textwrap.fill(sentence, _TEXT_WIDTH))


def _block(table: Sequence[Row], title: str) -> list[str]:
    cells = ([percent(row[count]) for count in GAIN_COUNTS] for row in table)
    return [f"Gain {title}", against(table), *aligned(GAIN_COUNTS, cells, 0)]
