"""A study's own grades for rules."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from bidsforge.findings import Finding


def regrade(findings: Iterable[Finding], grades: Mapping[str, Any]) -> list[Finding]:
    """``grades`` maps rule ids or globs to a severity or ``ignore``, or to those by path.

    The last match wins.
    """
    result = []
    for finding in findings:
        matches = [
            grade
            for rule, stated in grades.items()
            if fnmatchcase(finding.rule, rule)
            for place, grade in (stated if isinstance(stated, Mapping) else {"*": stated}).items()
            if _lies_in(finding.path, place.strip("/"))
        ]
        if not matches:
            result.append(finding)
        elif matches[-1] != "ignore":
            result.append(replace(finding, severity=matches[-1]))
    return result


def _lies_in(path: str, place: str) -> bool:
    return fnmatchcase(path, place) or fnmatchcase(path, f"{place}/*")
