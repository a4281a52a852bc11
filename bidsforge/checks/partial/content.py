"""Which of the official validator's issues only say that it could not read a file."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

from bidsforge.checks.partial.stand_ins import TOO_LARGE
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import Finding

EMPTY = "bids.EMPTY_FILE"
#: Issues that its code raises on reading a file. The schema tells those that its rules raise.
_OF_READING = re.compile(
    r"FILE_READ|INACCESSIBLE_REMOTE_FILE|INVALID_\w*(ENCODING|GZIP)|GZ_NOT_GZIPPED|WRONG_NEW_LINE"
    r"|NIFTI_(HEADER_UNREADABLE|TOO_SMALL)|AMBIGUOUS_AFFINE|B_FILE|BVEC_ROW_LENGTH|MALFORMED_\w+"
    r"|(TSV|JSON|HED|CITATION_CFF)_\w+"
)
_OF_THE_SIDECAR = re.compile(r"SIDECAR_KEY_\w+|TSV_ADDITIONAL_COLUMNS_\w+|HED_\w+")
_OWN_CONTENT = re.compile(r"(?<![\w.])(?:nifti_header|columns|json|gzip|ome|tiff|size)\b")
_OTHER_CONTENT = re.compile(r"(?<![\w.])(sidecar)\b|associations\.(\w+)\.(?!path)")
_OWN, _SIDECAR = "", "sidecar"
#: The files of the whole dataset that a rule reads, by the term with which it does so.
_SHARED = {
    "dataset.dataset_description": "dataset_description.json",
    "dataset.subjects.participant_id": "participants.tsv",
}


def with_content_at_hand(dataset: Dataset, findings: Sequence[Finding]) -> Iterator[Finding]:
    """All but the issues that rest on the content of a pointer, or an empty or withheld file."""
    files = {file.relative: file for file in dataset.files}
    unread = {*filter(dataset.is_pointer, dataset.paths)}
    unread |= {finding.path for finding in findings if finding.rule == TOO_LARGE}
    for finding in findings:
        code = finding.rule.removeprefix("bids.")
        if finding.rule == EMPTY:
            yield replace(finding, fix="Put the data in its place, or remove it.")
        elif not (
            _lacks_own(dataset, finding.path, code)
            or (
                unread
                and _lacks_another(dataset, files.get(finding.path.rstrip("/")), code, unread)
            )
        ):
            yield finding


def _lacks_own(dataset: Dataset, path: str, code: str) -> bool:
    is_absent = bool(path) and (dataset.is_pointer(path) or dataset.size(path) == 0)
    return is_absent and bool(_OF_READING.fullmatch(code) or _OWN in _needs().get(code, ()))


def _lacks_another(dataset: Dataset, file: DataFile | None, code: str, unread: set[str]) -> bool:
    needs = {_SIDECAR} if _OF_THE_SIDECAR.fullmatch(code) else _needs().get(code, set())
    if any(path in unread for path in _SHARED.values() if path in needs):
        return True
    return file is not None and any(
        other.relative in unread for need in needs for other in _read_for(dataset, file, need)
    )


def _read_for(dataset: Dataset, file: DataFile, need: str) -> list[DataFile]:
    if need == _SIDECAR:
        return dataset.applying(file, file.name.suffix, ".json")
    if need in ("bval", "bvec"):
        return dataset.applying(file, file.name.suffix, f".{need}")
    return [*dataset.applying(file, need, ".tsv"), *dataset.applying(file, need, ".json")]


@cache
def _needs() -> Mapping[str, set[str]]:
    """By code, the files that the schema's rule reads: its own, its sidecar, its associations."""
    from bidsschematools.schema import load_schema

    needs: dict[str, set[str]] = defaultdict(set)
    rules = load_schema().rules
    for rule in (rule for group in rules.checks.values() for rule in group.values()):
        terms, found = " ".join([*rule.selectors, *rule.checks]), needs[rule.issue.code]
        found.update([_OWN] if _OWN_CONTENT.search(terms) else [])
        found.update("".join(groups) for groups in _OTHER_CONTENT.findall(terms))
        found.update(path for term, path in _SHARED.items() if term in terms)
    # A required field can have a code of its own.
    for rule in (rule for group in rules.sidecars.values() for rule in group.values()):
        for field in rule.get("fields", {}).values():
            if not isinstance(field, str) and "issue" in field:
                needs[field.issue.code].add(_SIDECAR)
    needs["PARTICIPANT_ID_MISMATCH"].add("participants.tsv")
    return dict(needs)
