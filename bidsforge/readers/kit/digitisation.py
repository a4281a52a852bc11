"""Which marker files and digitised points beside a recording are its own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from bidsforge.findings import BidsforgeError
from bidsforge.privacy.words import identifying_words
from bidsforge.readers.kit.directory import Directory, is_marker_file

#: By the argument of MNE's reader: the landmarks and coils, and the head shape.
_POINTS = {
    "elp": r".*\.elp|(.*[\W_])?(elp|points|stylus)([\W_].*)?\.txt",
    "hsp": r".*\.hsp|(.*[\W_])?(hsp?|headshape|basic)([\W_].*)?\.txt",
}


def companions(path: Path) -> dict[str, list[Path]]:
    """Under ``mrk``, ``elp`` and ``hsp``: those named after it, or else those of its folder.

    A folder's files count only if all its recordings are of one person and one day.
    """
    beside = sorted(p for p in path.parent.iterdir() if p.is_file() and p.name[0] != ".")
    found = {"mrk": [p for p in beside if is_marker_file(p)]}
    for role, pattern in _POINTS.items():
        found[role] = [p for p in beside if re.fullmatch(pattern, p.name, re.IGNORECASE)]
    others = [p for p in beside if p.suffix.lower() in (".con", ".sqd") and p not in found["mrk"]]
    found["mrk"] = [p for p in found["mrk"] if not _is_another_persons(p, path)]
    is_one_visit = any(found.values()) and _is_one_visit(others)
    return {
        role: [p for p in paths if _namesake(p, others) == path]
        or [p for p in paths if is_one_visit and not (role == "mrk" and _namesake(p, others))]
        for role, paths in found.items()
    }


def _namesake(path: Path, recordings: Sequence[Path]) -> Path | None:
    named = (r for r in recordings if re.match(rf"(?i){re.escape(r.stem)}[\W_]", path.name))
    return max(named, key=lambda recording: len(recording.stem), default=None)


def _is_another_persons(markers: Path, recording: Path) -> bool:
    try:
        theirs, own = (Directory(path).patient[0] for path in (markers, recording))
    except (BidsforgeError, OSError):
        return False
    return bool(theirs and own and theirs != own)


def _is_one_visit(recordings: Sequence[Path]) -> bool:
    if len(recordings) < 2:
        return True
    try:
        headers = [Directory(path) for path in recordings]
    except (BidsforgeError, OSError):
        return False
    people, times = {h.patient for h in headers}, [h.created for h in headers if h.created]
    is_one_day = bool(times) and (max(times) - min(times)).total_seconds() < 12 * 3600
    return len(people) == 1 and bool(identifying_words(*people.pop())) and is_one_day
