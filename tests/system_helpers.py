"""What the tests of EEG and clinical systems ask of a converted sample."""

import pytest

from bidsforge import BidsforgeError
from helpers import convert, read_back, tsv


def converted(source, out, **options):
    """The findings' rules, after a conversion without an error."""
    result = convert(source, out, options=options)
    assert [str(f) for f in result.findings if f.severity == "error"] == []
    return [finding.rule for finding in result.findings]


def refusal(source, out, **options):
    try:
        findings = convert(source, out, options=options).findings
    except BidsforgeError as error:
        findings = [error.finding]
    (error,) = (finding for finding in findings if finding.severity == "error")
    assert not list(out.rglob("*.eeg"))
    return f"{error.rule}: {error.message} {error.fix}"


def holds(out, microvolts, **entities):
    data = read_back(out, **entities).get_data()[: len(microvolts)] * 1e6
    return data == pytest.approx(microvolts, rel=1e-6, abs=1e-6)


def events(out, *columns):
    """Each row's sample and label, then ``columns``."""
    rows = tsv(out, "*task-a_events.tsv")[["sample", "trial_type", *columns]]
    return [" ".join(row) for row in rows.to_numpy()]
