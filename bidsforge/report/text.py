"""Findings for a terminal, grouped by rule."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from bidsforge.findings import SEVERITIES, Finding, plural
from bidsforge.second_opinion.coverage import Coverage

_SHOWN = {"error": 20, "warning": 5, "info": 3}
_CONTROL = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """One line that cannot steer a terminal, or pass for a CI runner's command."""
    line = _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
    return re.sub(r"^(\s*)::", r"\1: :", line).replace("##[", "## [")


def grouped(findings: Iterable[Finding]) -> list[list[Finding]]:
    """One list a severity and rule, errors first."""
    groups: dict[tuple[int, str], list[Finding]] = {}
    for finding in findings:
        groups.setdefault((SEVERITIES.index(finding.severity), finding.rule), []).append(finding)
    return [groups[key] for key in sorted(groups)]


def finding_lines(findings: Iterable[Finding], *, verbose: bool = False) -> Iterator[str]:
    for group in grouped(findings):
        first = group[0]
        shown = group if verbose else group[: _SHOWN[first.severity]]
        one_fix = len({finding.fix for finding in shown}) == 1
        yield f"{first.severity}: {first.rule}" + (f" ({len(group)})" if len(group) > 1 else "")
        for finding in shown:
            where = f"{finding.place}: " if finding.place else ""
            yield printable(f"  {where}{finding.message}" if one_fix else f"  {finding}")
        if len(shown) < len(group):
            yield f"  ... and {len(group) - len(shown)} more (--verbose lists all)"
        if one_fix and first.fix:
            yield printable(f"  -> {first.fix}")


def tally(findings: Sequence[Finding]) -> str:
    counts = Counter(finding.severity for finding in findings)
    return f"{plural(counts['error'], 'error')}, {plural(counts['warning'], 'warning')}"


def coverage_lines(readers: Coverage | None, second_opinion: Coverage | None) -> Iterator[str]:
    if readers:
        yield f"Opened with independent readers: {readers}."
    if second_opinion:
        yield f"Second opinion on the source: {second_opinion}."
