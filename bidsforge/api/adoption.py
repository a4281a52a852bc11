"""The parts of ``validate`` that concern a baseline, or some subjects only."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bidsforge.api.conversion import Location
from bidsforge.checks.adoption.baseline import (
    NEVER_KNOWN,
    Comparison,
    Known,
    compare,
    entries_of,
    excusing_itself,
    was_looked_for,
    write_entries,
)
from bidsforge.checks.suite import Validation
from bidsforge.findings import BidsforgeError


def check_scope(
    subjects: Sequence[str], changed: str | None, source: Location | None, written: Location | None
) -> None:
    if source is not None and (changed is not None or len(subjects) > 1):
        message = "With --source, --subject says whose the source is, and all subjects are checked."
        raise BidsforgeError("scope.unusable", message, "Give one --subject, and no --changed.")
    if written and source is None and (subjects or changed is not None):
        message = "A baseline is of the whole dataset."
        raise BidsforgeError("scope.unusable", message, "Leave out --subject and --changed.")


def with_baseline(
    result: Validation, known: list[Known] | None, read: Location | None, written: Location | None
) -> Validation:
    if not (read or written):
        return result
    dataset, findings = result.dataset, result.findings
    for path in filter(None, (read, written)):
        findings = excusing_itself(findings, dataset.root, Path(path))
    found = entries_of(findings, dataset, set(result.qc.metric_names))
    if written:
        write_entries(Path(written), found.values())
    excused, mended = compare(found, list(found.values()) if known is None else known)
    # What was not looked for is not mended.
    is_whole = not any(finding.rule in NEVER_KNOWN for finding in findings)
    mended = [e for e in mended if is_whole and was_looked_for(dataset, e.identity)]
    new = [finding for position, finding in enumerate(findings) if position not in excused]
    comparison = Comparison([findings[position] for position in sorted(excused)], mended)
    return replace(result, findings=new, baseline=comparison)
