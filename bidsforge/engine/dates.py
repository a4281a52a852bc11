"""Each recording's de-identification: the words to remove, and the date shift."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

from bidsforge.engine.ledger import Entry, Ledger, key_of
from bidsforge.findings import Finding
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

FirstDay = str | Mapping[str, str] | None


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
    circle: Sequence[Dated], out: Path, first_day: FirstDay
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


def stated_shift(circle: Sequence[Dated], first_day: FirstDay) -> timedelta | None:
    subjects = [item.name.subject or "" for item in circle]
    days = [first_day] if isinstance(first_day, str) else map((first_day or {}).get, subjects)
    return max((FIRST_DAY - date.fromisoformat(day) for day in days if day), default=None)


def _shift(circle: Sequence[Dated], out: Path, first_day: FirstDay) -> timedelta | None:
    """None where the dataset holds dates whose shift cannot be learnt from this conversion."""
    subjects, ledger = sorted({item.name.subject or "" for item in circle}), Ledger(out)
    stated = stated_shift(circle, first_day)
    dated = [(item, item.start) for item in circle if item.start]
    if stated is None and not dated:
        return None
    anew = FIRST_DAY - min(start.date() for _, start in dated) if stated is None else stated
    entries = {e.key: e for s in subjects for e in ledger.entries(f"sub-{s}", skips_damaged=True)}
    listed = dict(_listed_scans(out, subjects, entries.values()))
    staying = listed.keys() - _own_scans([item for item in circle if item.is_selected], entries)
    if not staying:
        return anew
    # Some dates in the dataset will stay as they are, so theirs is the shift to keep.
    kept = [e for e in entries.values() if not staying.isdisjoint(map(_scan_key, e.scans))]
    anchors = {int(a) for entry in kept for a in (ledger.stamp(entry.key) or "").split()[2:3]}
    for item, start in sorted(dated, key=lambda pair: pair[0].is_selected):
        shifted = listed.get(_scan_key(item.name.path.name))
        is_own = shifted and shifted.time() == start.time() and shifted.year <= LAST_SHIFTED_YEAR
        if shifted and is_own and anchors <= {anchor_of(shifted - start)}:
            # Its own earlier date shows nothing of the others', which a stated day may have set.
            if item.is_selected and not anchors and stated not in (None, shifted - start):
                return None
            return shifted - start
    if all(listed[key].year > LAST_SHIFTED_YEAR for key in staying):
        return anew if stated is not None or staying <= _own_scans(circle, entries) else None
    if stated is None:
        return None
    if anchors:
        return anew if anchors == {anchor_of(anew)} else None
    if not all(entry.has_stated_day for entry in kept):
        return None
    # With no record of it, a first day that is taken already is likely to be another visit's.
    # One that comes after a recording is wrong.
    is_taken = any(listed[key].date() == FIRST_DAY for key in staying)
    first = min((start.date() + anew for _, start in dated), default=date.max)
    return None if first < FIRST_DAY or (is_taken and first == FIRST_DAY) else anew


def _own_scans(circle: Sequence[Dated], entries: Mapping[str, Entry]) -> set[str]:
    """What these recordings listed when last converted; one job can list several files."""
    earlier = filter(None, (entries.get(key_of(item.name)) for item in circle))
    names = (*(item.name.path.name for item in circle), *(n for e in earlier for n in e.scans))
    return set(map(_scan_key, names))


def _scan_key(path: str) -> str:
    return re.sub(r".*/|_split-\d+|\..*", "", path)


def _listed_scans(
    out: Path, subjects: Sequence[str], entries: Iterable[Entry]
) -> Iterator[tuple[str, datetime]]:
    """The ledger comes last and wins: a table may be deleted, or respelt by a spreadsheet."""
    folders = [out / f"sub-{subject}" for subject in subjects]
    tables = (p for f in folders for at in ("", "ses-*/") for p in f.glob(f"{at}*_scans.tsv"))
    texts = (path.read_text("utf-8-sig", errors="replace") for path in tables if path.is_file())
    times = [(r.get("filename", ""), r.get("acq_time")) for t in texts for r in parse_tsv(t)[1]]
    times += [(n, t) for e in entries for n, t in e.scans.items() if os.path.lexists(out / n)]
    for name, time in times:
        with suppress(ValueError):
            yield _scan_key(name), datetime.fromisoformat(time or "").replace(tzinfo=None)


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
