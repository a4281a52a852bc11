"""The pipeline ``tomcat-sync``: each group's signals, filtered and on one clock."""

from __future__ import annotations

from collections.abc import Iterator

import bidsforge as bf


def pipeline() -> bf.Pipeline:
    return bf.Pipeline(
        "tomcat-sync",
        "ToMCAT's EEG, fNIRS, EKG, GSR and task logs, filtered and on one clock for each group",
        _plan,
        options_schema=bf.bundled_schema("tomcat/sync"),
    )


def _plan(dataset: bf.Dataset, options: bf.Json) -> Iterator[bf.PlanItem]:
    from bidsforge_tomcat.sync.plan import plan

    return plan(dataset, options)
