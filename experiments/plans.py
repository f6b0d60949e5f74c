"""The document that `plan` prints."""

from dataclasses import replace
from typing import Any

from anytraffic.dataplane.build import Build
from anytraffic.dataplane.case import Case


def plan_document(case: Case, built: Build) -> dict[str, Any]:
    """The five counts, and all that is needed to install the same plan again."""
    figures = built.counts._asdict() | {"ways_too_long": built.ways_too_long}
    return case.settings() | figures | replace(case, plan=built.plan).to_document()
