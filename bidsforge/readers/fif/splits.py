"""Whether the parts of a stored recording lead to one another."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding
from bidsforge.modalities.file_format import BROKEN_LINK, RENAMED
from bidsforge.readers.fif.signal import FifSignal

_SPLIT = re.compile(r"_split-(\d+)")


def check_splits(path: Path, failure: Finding | None) -> Iterator[Finding]:
    if failure and failure.rule in BROKEN_LINK:
        fix = "Restore the part, or convert again."
        yield Finding.error("integrity.fif-split", RENAMED, fix, path)
    elif _number(path) > 1 and _is_orphan(path):
        message = "No earlier part leads to this one, so readers will not see its samples."
        yield Finding.error("integrity.fif-split", message, "Convert again.", path)


def _number(part: Path) -> int:
    return int(match[1]) if (match := _SPLIT.search(part.name)) else 1


def _is_orphan(part: Path) -> bool:
    siblings = sorted(part.parent.glob(_SPLIT.sub("_split-*", part.name)))
    first = next((p for p in siblings if re.search("_split-0*[01]_", p.name)), None)
    try:
        return first is None or part not in FifSignal(first).files
    except (BidsforgeError, OSError):
        return False  # The first part is reported itself, or is not fetched.
