"""What to say when a sidecar disagrees with its recording. Each format has its own tolerances."""

from __future__ import annotations

from collections.abc import Sequence

from bidsforge.findings import Finding, Severity, plural
from bidsforge.tables.table import Table

FIX = "Correct whichever is wrong, or convert again."


def wrong_rate(stated: float, actual: float, place: str) -> Finding:
    message = f"SamplingFrequency is {stated:g}, but the recording's rate is {actual:g} Hz."
    return Finding.error("integrity.rate", message, FIX, place)


def wrong_channel_count(table: Table, listed: int, stored: int) -> Finding:
    message = f"It lists {listed} channels, and the recording has {stored}."
    return Finding.error("integrity.channel-count", message, FIX, table.path)


def events_off_sample(table: Table, lines: Sequence[int]) -> Finding:
    message = f"In {plural(len(lines), 'row')}, sample and onset name different moments."
    fix = "Count both from the first stored sample."
    return Finding.error(
        "integrity.event-sample", message, fix, table.path, row=lines[0], column="sample"
    )


def events_outside(
    table: Table, count: int, duration: float, line: int, severity: Severity = "error"
) -> Finding:
    return Finding(
        "integrity.event-outside",
        severity,
        f"{plural(count, 'event')} outside the {duration:g} s recording.",
        "Check that onsets are seconds from the first sample, and belong to this recording.",
        str(table.path),
        row=line,
        column="onset",
    )
