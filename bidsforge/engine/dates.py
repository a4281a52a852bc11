"""Each recording's de-identification: the words to remove, and the date shift."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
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


def _shift(
    circle: Sequence[Dated], out: Path, first_day: str | Mapping[str, str] | None
) -> timedelta | None:
    """None where the dataset holds dates whose shift cannot be learnt from this conversion."""
    subjects = sorted({item.name.subject or "" for item in circle})
    days = (
        [first_day] if isinstance(first_day, str) else [(first_day or {}).get(s) for s in subjects]
    )
    if stated := [date.fromisoformat(day) for day in days if day]:
        return FIRST_DAY - min(stated)
    dated = [(item, item.start) for item in circle if item.start]
    if not dated:
        return None
    listed = dict(_listed_scans(out, subjects))
    anew = FIRST_DAY - min(start for _, start in dated).date()
    if not listed or listed.keys() <= _own_scans(
        [item for item in circle if item.is_selected], out
    ):
        return anew
    # Some dates in the dataset will stay as they are, so theirs is the shift to keep.
    for item, start in sorted(dated, key=lambda pair: pair[0].is_selected):
        shifted = listed.get(_scan_key(item.name.path.name))
        if shifted and shifted.time() == start.time() and shifted.year <= LAST_SHIFTED_YEAR:
            return shifted - start
    return anew if listed.keys() <= _own_scans(circle, out) else None


def _own_scans(circle: Sequence[Dated], out: Path) -> set[str]:
    """What these recordings listed when last converted; one job can list several files."""
    names = {item.name.path.name for item in circle}
    for item in circle:
        with suppress(BidsforgeError):
            entry = Ledger(out).entry(key_of(item.name))
            names.update(name.rpartition("/")[2] for name in (entry.scans if entry else ()))
    return set(map(_scan_key, names))


def _scan_key(file_name: str) -> str:
    return re.sub(r"_split-\d+|\..*", "", file_name)


def _listed_scans(out: Path, subjects: Sequence[str]) -> Iterator[tuple[str, datetime]]:
    for subject in subjects:
        folder = out / f"sub-{subject}"
        for table in (*folder.glob("*_scans.tsv"), *folder.glob("ses-*/*_scans.tsv")):
            for row in parse_tsv(table.read_text("utf-8-sig", errors="replace"))[1]:
                try:
                    moment = datetime.fromisoformat(row.get("acq_time", ""))
                except ValueError:
                    continue
                yield (
                    _scan_key(row.get("filename", "").rpartition("/")[2]),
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
            "Convert them together, or pass --set first_day=YYYY-MM-DD (their first recording day)."
        )
    return Finding.warning("privacy.undated", f"{cause}, so its acq_time is n/a.", fix, str(name))
