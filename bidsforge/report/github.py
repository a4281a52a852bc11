"""Findings for GitHub: SARIF for code scanning, and the annotations of a workflow."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bidsforge.checks.adoption.identity import identify
from bidsforge.checks.suite import FailOn, Validation
from bidsforge.findings import Finding, plural
from bidsforge.report.text import finding_lines, grouped, printable, scope_lines, tally
from bidsforge.version import __version__

#: GitHub refuses a run with more results, and cuts longer descriptions.
MAX_RESULTS, MAX_DESCRIPTION = 25_000, 1000
#: A step shows this many errors, and as many warnings, of at most this many characters.
MAX_ANNOTATIONS, MAX_MESSAGE = 10, 4000
_AREAS = {
    "bids": "The official BIDS validator holds the dataset against the standard.",
    "integrity": "Each recording is held against its sidecars, its tables and the ledger.",
    "plausibility": "Data can be valid BIDS and still be unlikely to be right.",
    "privacy": "Headers, sidecars, tables and file names are searched for identifiers.",
    "participants": "participants.tsv is held against its schema and the subjects' folders.",
    "qc": "Each participant's measured metrics are held against the QC criteria.",
    "source": "Samples and events are compared with those of the source.",
    "readers": "The dataset is opened with other people's libraries.",
}


def to_sarif(result: Validation, fail_on: FailOn) -> str:
    """Findings come errors first, so it is notes that a full report leaves out."""
    findings = result.findings[:MAX_RESULTS]
    examples = {finding.rule: finding for finding in reversed(findings)}
    positions = {rule: position for position, rule in enumerate(sorted(examples))}
    results = [
        {
            "ruleId": finding.rule,
            "ruleIndex": positions[finding.rule],
            "level": _level(finding),
            "message": {"text": _sarif_text(_described(finding))},
            "locations": [{"physicalLocation": _location(result, finding)}],
            "partialFingerprints": {"primaryLocationLineHash": fingerprint},
        }
        for finding, fingerprint in zip(findings, _fingerprints(result, findings), strict=True)
    ]
    rules = [_rule(examples[rule]) for rule in positions]
    remarks = list(scope_lines(result))
    if cut := len(result.findings) - len(findings):
        remarks.append(f"{plural(cut, 'finding')} did not fit; --format json lists all.")
    notifications = [{"level": "note", "message": {"text": _sarif_text(text)}} for text in remarks]
    run = {
        "tool": {"driver": {"name": "bidsforge", "version": __version__, "rules": rules}},
        "invocations": [{"executionSuccessful": True, "toolExecutionNotifications": notifications}],
        "results": results,
    }
    schema = "https://json.schemastore.org/sarif-2.1.0.json"
    return json.dumps({"$schema": schema, "version": "2.1.0", "runs": [run]}, indent=2) + "\n"


def _level(finding: Finding) -> str:
    return "note" if finding.severity == "info" else finding.severity


def _sarif_text(text: str) -> str:
    """In SARIF, brackets make links and braces placeholders."""
    escaped = text.replace("\\", "\\\\").replace("[", "\\[").replace("]", "\\]")
    return escaped.replace("{", "{{").replace("}", "}}")


def _location(result: Validation, finding: Finding) -> dict[str, Any]:
    """GitHub needs a line, even for a whole file."""
    return {
        "artifactLocation": {"uri": quote(_from_here(result, finding), errors="replace")},
        "region": {"startLine": finding.row or 1},
    }


def _rule(example: Finding) -> dict[str, Any]:
    """Plugins and the official validator add rules, so each is described by a finding of it."""
    area, _, name = example.rule.partition(".")
    words = name.replace("-", " ").replace("_", " ").lower()
    purpose = _AREAS.get(area, f"One of the checks of '{area}'.")
    full = f"{purpose} For example: {example.message}"
    advice = f"{example.fix} 'rules' in the study file can ignore or regrade {example.rule}."
    return {
        "id": example.rule,
        "name": "".join(word.title() for word in (area, *words.split())),
        "shortDescription": {"text": f"{'BIDS' if area == 'bids' else area.title()}: {words}"},
        "fullDescription": {"text": _sarif_text(full)[:MAX_DESCRIPTION]},
        "help": {"text": _sarif_text(advice.strip())},
        "defaultConfiguration": {"level": _level(example)},
        "properties": {"tags": [area]},
    }


def _fingerprints(result: Validation, findings: Sequence[Finding]) -> Iterator[str]:
    """They outlast a moved row or a new grade, and digest only what a baseline would hold."""
    seen: Counter[str] = Counter()
    metrics = set(result.qc.metric_names)
    for finding in findings:
        identity = replace(identify(finding, result.dataset, metrics), severity="")
        name = hashlib.sha256(json.dumps(astuple(identity)).encode()).hexdigest()[:16]
        seen[name] += 1
        yield f"{name}:{seen[name]}"


def _from_here(result: Validation, finding: Finding) -> str:
    """CI systems want paths from the repository's root, where the command is run."""
    root, here = result.dataset.root.resolve(), Path.cwd().resolve()
    prefix = root.relative_to(here) if root.is_relative_to(here) else Path()
    return (prefix / (finding.path or "dataset_description.json")).as_posix()


def _described(finding: Finding) -> str:
    column = f"Column {finding.column}: " if finding.column else ""
    mendable = " 'bidsforge fix' can mend this." if finding.fixable else ""
    return f"{column}{finding.message} {finding.fix}".strip() + mendable


def to_github(result: Validation, fail_on: FailOn) -> str:
    """Rules take turns, so that none hides another. The rest go to the log, and notes nowhere."""
    shown, rest = [], []
    for severity in ("error", "warning"):
        groups = grouped(f for f in result.findings if f.severity == severity)
        in_turn = list(filter(None, chain.from_iterable(zip_longest(*groups))))
        shown += in_turn[:MAX_ANNOTATIONS]
        rest += in_turn[MAX_ANNOTATIONS:]
    lines = [_annotation(result, finding) for finding in shown]
    summary = [f"{tally(result.findings)}.", *scope_lines(result)]
    if rest:
        title = f"{plural(len(rest), 'more finding')}"
        lines += [f"::group::{title}", *finding_lines(rest, verbose=True), "::endgroup::"]
        summary.insert(1, f"GitHub shows {len(shown)}; the log lists the other {len(rest)}.")
    return "\n".join([*lines, f"::notice title=bidsforge::{_data(' '.join(summary))}"]) + "\n"


def _annotation(result: Validation, finding: Finding) -> str:
    line = f",line={finding.row}" if finding.row else ""
    place = f"file={_value(_from_here(result, finding))}{line},title={_value(finding.rule)}"
    return f"::{finding.severity} {place}::{_data(_described(finding)[:MAX_MESSAGE])}"


def _data(text: str) -> str:
    return printable(text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A"))


def _value(text: str) -> str:
    return _data(text).replace(":", "%3A").replace(",", "%2C")
