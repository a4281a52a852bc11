"""Each recording's de-identification: the words to remove, and the date shift."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

from bidsforge.engine.ledger import Ledger, key_of
from bidsforge.findings import BidsforgeError, Finding
from bidsforge.model import Recording
from bidsforge.names import BidsName
from bidsforge.privacy.days import LAST_SHIFTED_YEAR
from bidsforge.privacy.policy import (
    FIRST_DAY,
    FIRST_SHIFTED_YEAR,
    Privacy,
)
from bidsforge.privacy.words import is_study_code
from bidsforge.tables.bids_text import parse_tsv


@dataclass(frozen=True)
class Dated:
    """What de-identification needs to know of one recording."""

    name: BidsName
    start: datetime | None
    identifiers: frozenset[str]
    is_selected: bool = True


def circles(recordings: Iterable[Recording]) -> dict[str, str]:
    """For each subject, the first subject of those who are linked to it through groups."""
    parent: dict[str, str] = {}

    def find(subject: str) -> str:
        while parent.setdefault(subject, subject) != subject:
            subject = parent[subject]
        return subject

    first_member: dict[str, str] = {}
    for recording in recordings:
        subject = recording.name.subject or ""
        other = first_member.setdefault(recording.group, subject) if recording.group else subject
        low, high = sorted((find(subject), find(other)))
        parent[high] = low
    return {subject: find(subject) for subject in parent}


def privacies(
    circle: Sequence[Dated], out: Path, first_day: str | Mapping[str, str] | None
) -> Iterator[tuple[Privacy, Finding | None]]:
    """One for each recording of people who share a shift."""
    shift = _shift(circle, out, first_day)
    by_subject: dict[str | None, set[str]] = defaultdict(set)
    for item in circle:
        by_subject[item.name.subject] |= item.identifiers
    words = {
        subject: frozenset(w for w in found if not is_study_code(w, subject))
        for subject, found in by_subject.items()
    }
    # Whoever shares the shift gives it away with any of their days.
    starts = (item.start.date() for item in circle if item.start)
    days = frozenset(day for day in starts if day.year > LAST_SHIFTED_YEAR)
    for item in circle:
        own = Privacy(words=words[item.name.subject], days=days)
        if item.start is None:
            yield replace(own, shift=shift or timedelta(0), dated=False), None
        elif shift is not None and _in_range(item.start, shift):
            yield replace(own, shift=shift), None
        else:
            alone = replace(own, shift=FIRST_DAY - item.start.date(), dated=False)
            yield alone, _undated(item.name, shift_known=shift is not None)


def _in_range(start: datetime, shift: timedelta) -> bool:
    day = start.toordinal() + shift.days
    return (
        date(FIRST_SHIFTED_YEAR, 1, 1).toordinal()
        <= day
        <= date(LAST_SHIFTED_YEAR, 12, 31).toordinal()
    )


def anchor_of(shift: timedelta) -> int:
    """Enough of a shift to tell it from another, and too little to undo it."""
    return shift.days % 251


def _shift(
    circle: Sequence[Dated], out: Path, first_day: str | Mapping[str, str] | None
) -> timedelta | None:
    """None where the dataset holds dates whose shift cannot be learnt from this conversion."""
    subjects = sorted({item.name.subject or "" for item in circle})
    days = (
        [first_day] if isinstance(first_day, str) else [(first_day or {}).get(s) for s in subjects]
    )
    stated = [date.fromisoformat(day) for day in days if day]
    dated = [(item, item.start) for item in circle if item.start]
    if not (stated or dated):
        return None
    anew = FIRST_DAY - min(stated or [start.date() for _, start in dated])
    listed = dict(_listed_scans(out, subjects))
    staying = listed and listed.keys() - _own_scans([i for i in circle if i.is_selected], out)
    if not staying:
        return anew
    # Some dates in the dataset will stay as they are, so theirs is the shift to keep.
    anchors = set(_anchors(out, subjects, staying))
    for item, start in sorted(dated, key=lambda pair: pair[0].is_selected):
        shifted = listed.get(_scan_key(item.name.path.name))
        is_own = shifted and shifted.time() == start.time() and shifted.year <= LAST_SHIFTED_YEAR
        if shifted and is_own and anchors <= {anchor_of(shifted - start)}:
            return shifted - start
    if all(listed[key].year > LAST_SHIFTED_YEAR for key in staying):
        return anew if stated or staying <= _own_scans(circle, out) else None
    if stated and anchors:
        return anew if anchors == {anchor_of(anew)} else None
    # With no record of it, a first day that is taken already is likely to be another visit's.
    is_taken = any(listed[key].date() == FIRST_DAY for key in staying)
    is_first = any(start.date() + anew <= FIRST_DAY for _, start in dated)
    return anew if stated and not (is_taken and is_first) else None


def _anchors(out: Path, subjects: Sequence[str], scans: Set[str]) -> Iterator[int]:
    """Of the shifts with which these scans were converted, as far as this user has a record."""
    ledger = Ledger(out)
    with suppress(BidsforgeError):
        for entry in (entry for subject in subjects for entry in ledger.entries(f"sub-{subject}")):
            if not scans.isdisjoint(map(_scan_key, entry.scans)):
                yield from map(int, (ledger.stamp(entry.key) or "").split()[2:3])


def _own_scans(circle: Sequence[Dated], out: Path) -> set[str]:
    """What these recordings listed when last converted; one job can list several files."""
    names = {item.name.path.name for item in circle}
    for item in circle:
        with suppress(BidsforgeError):
            entry = Ledger(out).entry(key_of(item.name))
            names.update(entry.scans if entry else ())
    return set(map(_scan_key, names))


def _scan_key(path: str) -> str:
    return re.sub(r".*/|_split-\d+|\..*", "", path)


def _listed_scans(out: Path, subjects: Sequence[str]) -> Iterator[tuple[str, datetime]]:
    for subject in subjects:
        folder = out / f"sub-{subject}"
        tables = (*folder.glob("*_scans.tsv"), *folder.glob("ses-*/*_scans.tsv"))
        for table in filter(Path.is_file, tables):
            for row in parse_tsv(table.read_text("utf-8-sig", errors="replace"))[1]:
                try:
                    moment = datetime.fromisoformat(row.get("acq_time", ""))
                except ValueError:
                    continue
                yield (
                    _scan_key(row.get("filename", "")),
                    moment.replace(tzinfo=None),
                )


def _undated(name: BidsName, *, shift_known: bool) -> Finding:
    if shift_known:
        cause = (
            "It lies too many years from this person's first recording for both to fit before 1925"
        )
        fix = "Check the date in its header."
    else:
        cause = (
            "Its interval to this person's earlier conversions is unknown, as no shift is stored"
        )
        fix = (
            "Convert them together. Or convert each, the earlier conversions too, with the same "
            "--set first_day=YYYY-MM-DD (their first recording day)."
        )
    return Finding.warning("privacy.undated", f"{cause}, so its acq_time is n/a.", fix, str(name))
