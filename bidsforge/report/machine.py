"""Findings for programs: JSON, JUnit, SARIF and GitHub annotations."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

from bidsforge.checks.suite import FailOn, Validation
from bidsforge.findings import SEVERITIES, Finding
from bidsforge.report.text import grouped, printable, tally
from bidsforge.version import __version__

VERSION = 1


def to_json(result: Validation, fail_on: FailOn) -> str:
    counts = Counter(finding.severity for finding in result.findings)
    report = {
        "version": VERSION,
        "bidsforge": __version__,
        "valid": result.ok,
        "failed": result.fails(fail_on),
        "counts": {severity: counts[severity] for severity in SEVERITIES},
        "readers": result.readers and asdict(result.readers),
        "second_opinion": result.second_opinion and asdict(result.second_opinion),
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


def _from_here(result: Validation, finding: Finding) -> str:
    """CI systems want paths from the repository's root, where the command is run."""
    root = result.dataset.root.resolve()
    prefix = (
        root.relative_to(Path.cwd().resolve())
        if root.is_relative_to(Path.cwd().resolve())
        else Path()
    )
    return (prefix / (finding.path or "dataset_description.json")).as_posix()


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

    case("bidsforge", "the checks ran", [tally(result.findings)], None)
    for group in grouped(result.findings):
        by_path: dict[str, list[str]] = {}
        for finding in group:
            by_path.setdefault(finding.path or "dataset", []).append(str(finding))
        for path, lines in by_path.items():
            case(group[0].rule, path, lines, "failure" if group[0].severity in failing else None)
    for verdict in result.qc.verdicts:
        outcome = "failure" if fail_on == "qc" else "skipped" if verdict.passed is None else None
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


def to_sarif(result: Validation, fail_on: FailOn) -> str:
    rules = {
        rule: n for n, rule in enumerate(sorted({finding.rule for finding in result.findings}))
    }

    def entry(finding: Finding) -> dict[str, Any]:
        place: dict[str, Any] = {
            "artifactLocation": {"uri": quote(_from_here(result, finding), errors="replace")}
        }
        if finding.row:
            place["region"] = {"startLine": finding.row}
        # In SARIF, brackets make links and braces placeholders.
        text = _described(finding).replace("\\", "\\\\").replace("[", "\\[").replace("]", "\\]")
        return {
            "ruleId": finding.rule,
            "ruleIndex": rules[finding.rule],
            "level": "note" if finding.severity == "info" else finding.severity,
            "message": {"text": text.replace("{", "{{").replace("}", "}}")},
            "locations": [{"physicalLocation": place}],
        }

    driver = {
        "name": "bidsforge",
        "version": __version__,
        "rules": [{"id": rule} for rule in rules],
    }
    run = {"tool": {"driver": driver}, "results": [entry(finding) for finding in result.findings]}
    schema = "https://json.schemastore.org/sarif-2.1.0.json"
    return json.dumps({"$schema": schema, "version": "2.1.0", "runs": [run]}, indent=2) + "\n"


def _described(finding: Finding) -> str:
    column = f"Column {finding.column}: " if finding.column else ""
    return f"{column}{finding.message} {finding.fix}".strip()


def to_github(result: Validation, fail_on: FailOn) -> str:
    """Notes are left out: GitHub shows only a few annotations a step."""

    def data(text: str) -> str:
        return printable(text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A"))

    def value(text: str) -> str:
        return data(text).replace(":", "%3A").replace(",", "%2C")

    lines = [
        f"::{f.severity} file={value(_from_here(result, f))}{f',line={f.row}' if f.row else ''}"
        f",title={value(f.rule)}::{data(_described(f))}"
        for f in result.findings
        if f.severity != "info"
    ]
    return "\n".join([*lines, f"::notice title=bidsforge::{data(tally(result.findings))}"]) + "\n"
