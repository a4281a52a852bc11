"""A study's own grades for rules."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from bidsforge.findings import Finding


def regrade(findings: Iterable[Finding], grades: Mapping[str, Any]) -> list[Finding]:
    """``grades`` maps rule ids or globs to a severity or ``ignore``; the last match wins."""
    result = []
    for finding in findings:
        matches = [grade for rule, grade in grades.items() if fnmatchcase(finding.rule, rule)]
        if not matches:
            result.append(finding)
        elif matches[-1] != "ignore":
            result.append(replace(finding, severity=matches[-1]))
    return result
