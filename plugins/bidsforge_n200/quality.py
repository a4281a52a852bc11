"""Each cohort against its published demographics, and each person's QC metrics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

import bidsforge as bf
from bidsforge_n200.columns import STIMULUS
from bidsforge_n200.release import COHORTS


def check_cohorts(dataset: bf.Dataset) -> Iterator[bf.Finding]:
    table = dataset.participants
    for cohort in COHORTS:
        own = [n for n, row in enumerate(table.rows) if row.get("cohort") == cohort]
        if own:
            part = replace(
                table, rows=[table.rows[n] for n in own], lines=[table.lines[n] for n in own]
            )
            for finding in bf.check_participants_table(
                part, bf.Schema(bf.bundled_schema(f"n200/{cohort}"))
            ):
                yield replace(finding, message=f"Cohort {cohort}: {finding.message}")


def performance(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    files = dataset.find(subject=subject, suffix="beh", extension=".tsv")
    tables = [*dataset.events(subject=subject), *map(dataset.table, files)]
    kinds = (STIMULUS, "unscored_letter")
    shown = [row for table in tables for row in table.rows if row.get("event_type") in kinds]
    answered = [bool(row.get("response_time")) for row in shown]
    correct = [row["accuracy"] == "1" for row in shown if row.get("accuracy")]
    return {
        "trials": len(shown),
        "answered_fraction": fmean(answered) if answered else None,
        "accuracy": fmean(correct) if correct else None,
    }
