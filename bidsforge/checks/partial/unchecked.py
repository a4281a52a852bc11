"""What a run could not check, as findings and for its verdict."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from bidsforge.checks.context import absent_parts, every_recording, opened
from bidsforge.checks.partial import hed
from bidsforge.checks.partial.content import EMPTY
from bidsforge.checks.partial.stand_ins import TOO_LARGE
from bidsforge.checks.privacy_text import NOT_SEARCHED
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import Finding, plural


def check_presence(dataset: Dataset) -> Iterator[Finding]:
    if pointers := _pointers(dataset):
        yield Finding.warning(
            "integrity.not-fetched",
            f"{plural(len(pointers), 'file')} not fetched from git-annex or Git LFS, "
            "so their content is not checked.",
            "Run 'datalad get' or 'git lfs pull' to check that too.",
            pointers[0],
        )
    for file in every_recording(dataset):
        state, absent = opened(dataset, file), absent_parts(dataset, file)
        if not (state.stated or state.failure or absent):
            yield _unread(dataset, file)
        elif absent and file.path.is_dir() and dataset.is_fetched(file):
            # The official validator does not look into a folder.
            message = "The recording's files are empty, so its content is not checked."
            fix = "Put the data in their place, or remove the folder."
            yield Finding.warning("integrity.empty", message, fix, file.relative)


def _unread(dataset: Dataset, file: DataFile) -> Finding:
    """Vendors share endings, so a file that no format claims need not be damaged."""
    formats = dataset.registry.formats
    if alike := [f.name for f in formats if file.name.extension in f.extensions and not f.fallback]:
        message = f"It is named as {' or '.join(alike)}, and does not look so; it is not checked."
        fix = "Check that it is the right recording and was copied whole."
        return Finding.warning("integrity.not-checked", message, fix, file.relative)
    message = "The recording is in no format that bidsforge reads."
    fix = "Only its tables and sidecars are checked."
    return Finding.info("integrity.not-checked", message, fix, file.relative)


def unchecked(dataset: Dataset, findings: Sequence[Finding]) -> list[str]:
    """``findings`` are as yet ungraded: to ignore a rule makes nothing checked."""
    rules = Counter(finding.rule for finding in findings)
    empty = sum(dataset.size(path) == 0 for path in dataset.paths if path.startswith("sub-"))
    counted = (
        (len(_pointers(dataset)), "unfetched file"),
        (max(empty, rules[EMPTY]), "empty file"),
        (rules["integrity.not-checked"], "recording"),
        (len({f.path for f in findings if f.rule in (TOO_LARGE, NOT_SEARCHED)}), "unread file"),
    )
    return [
        *(f"the content of {plural(count, noun)}" for count, noun in counted if count),
        *["HED annotations"] * bool(rules[hed.NOT_CHECKED]),
        *["the rules of the official validator"] * bool(rules["bids.not-run"]),
    ]


def _pointers(dataset: Dataset) -> list[str]:
    return [p for p in dataset.paths if dataset.is_pointer(p) and not dataset.is_ignored(p)]
