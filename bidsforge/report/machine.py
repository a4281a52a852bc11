"""Findings for programs: JSON and JUnit."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import asdict
from xml.etree import ElementTree

from bidsforge.checks.suite import FailOn, Validation
from bidsforge.findings import SEVERITIES
from bidsforge.report.text import grouped, printable, scope_lines, tally
from bidsforge.version import __version__

VERSION = 1


def to_json(result: Validation, fail_on: FailOn) -> str:
    counts = Counter(finding.severity for finding in result.findings)
    only = result.dataset.only
    report = {
        "version": VERSION,
        "bidsforge": __version__,
        "valid": result.valid,
        "failed": result.fails(fail_on),
        "counts": {severity: counts[severity] for severity in SEVERITIES},
        "not_checked": list(result.not_checked),
        "readers": result.readers and asdict(result.readers),
        "second_opinion": result.second_opinion and asdict(result.second_opinion),
        "subjects": None if only is None else sorted(map(result.redact, only)),
        "baseline": result.baseline
        and {
            "known": [asdict(finding) for finding in result.baseline.known],
            "mended": [entry.to_json() for entry in result.baseline.mended],
        },
        "findings": [asdict(finding) for finding in result.findings],
        "qc": [
            {
                "participant_id": result.redact(v.participant),
                "passed": v.passed,
                "reasons": v.reasons,
                "metrics": v.metrics,
            }
            for v in result.qc.verdicts
        ],
    }
    return json.dumps(report, indent=2) + "\n"


def to_junit(result: Validation, fail_on: FailOn) -> str:
    """One case for each rule and file, and one for each participant's QC."""
    failing = {"error", *(["warning"] if fail_on == "warning" else [])}
    suite = ElementTree.Element("testsuite", name="bidsforge")

    def case(group: str, name: str, lines: list[str], outcome: str | None) -> None:
        element = ElementTree.SubElement(
            suite, "testcase", classname=printable(group), name=printable(name)
        )
        if lines:
            attributes = {"message": printable(lines[0])} if outcome else {}
            detail = ElementTree.SubElement(element, outcome or "system-out", attributes)
            detail.text = "\n".join(map(printable, lines))

    case("bidsforge", "the checks ran", [tally(result.findings), *scope_lines(result)], None)
    for group in grouped(result.findings):
        by_path: dict[str, list[str]] = {}
        for finding in group:
            by_path.setdefault(finding.path or "dataset", []).append(str(finding))
        for path, lines in by_path.items():
            case(group[0].rule, path, lines, "failure" if group[0].severity in failing else None)
    for verdict in result.qc.verdicts:
        fails = fail_on == "qc" and verdict.participant not in result.excused
        outcome = "failure" if fails else "skipped" if verdict.passed is None else None
        reasons = [] if verdict.passed else verdict.reasons or ["nothing was measured"]
        case("qc", result.redact(verdict.participant), reasons, outcome)
    counts = {
        "tests": "testcase",
        "failures": "*/failure",
        "errors": "*/error",
        "skipped": "*/skipped",
    }
    suite.attrib.update({name: str(len(suite.findall(tag))) for name, tag in counts.items()})
    suites = ElementTree.Element("testsuites")
    suites.append(suite)
    ElementTree.indent(suites)
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(suites, "unicode") + "\n"
    )
