"""EDF+ annotations: reading them, placing them across gaps, and cleaning them in place."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from bidsforge.findings import Finding, plural
from bidsforge.modalities.ephys.recorded_events import GAP, GAP_COLUMN, recorded_code
from bidsforge.model import Cell, Event, Events
from bidsforge.privacy.policy import Privacy
from bidsforge.text import decode_field

_TAL = re.compile(rb"([+-]\d{1,15}(?:\.\d*)?)(?:\x15(\d{0,15}(?:\.\d+)?)\.?)?\x14(.*)", re.DOTALL)
_CLOCK_COLUMN = {
    "clock_time": {
        "Description": "Time since the first sample with the gaps counted; onset skips them.",
        "Units": "s",
    }
}


@dataclass(frozen=True)
class Tal:
    """A time-stamped annotation list."""

    onset: float
    duration: float
    texts: list[str]


def parse(raw: bytes) -> list[Tal | None]:
    """The lists in one record's annotation signal; None for one that is malformed."""
    matches = [_TAL.fullmatch(part) for part in raw.rstrip(b"\0").split(b"\0") if part]
    return [
        Tal(float(m[1]), float(m[2] or 0), [decode_field(t) for t in m[3].split(b"\x14") if t])
        if m
        else None
        for m in matches
    ]


def cleaned(raw: bytes, privacy: Privacy) -> bytes:
    """The same number of bytes, in UTF-8 as EDF+ requires, without identifiers."""
    for encoding in ("utf-8", "ascii"):
        lists = []
        for part in raw.rstrip(b"\0").split(b"\0"):
            if match := _TAL.fullmatch(part):
                texts = (privacy.text(decode_field(text)) for text in match[3].split(b"\x14"))
                body = b"\x14".join(text.encode(encoding, "replace") for text in texts)
                lists.append(part[: match.start(3)] + body + b"\0")
        if len(result := b"".join(lists).rstrip(b"\0")) <= len(raw):
            break
    return result.ljust(len(raw), b"\0")


@dataclass(frozen=True)
class Segment:
    """A run of records with no gap: where it starts on the clock and in the file."""

    clock: float
    stored: float


def find_segments(
    starts: Iterable[float | None], duration: float, tolerance: float
) -> list[Segment]:
    """From each record's start time. Clock times count from the first record's."""
    segments: list[Segment] = []
    for record, start in enumerate(starts):
        stored = record * duration
        if start is None:
            continue
        if not segments:
            segments.append(Segment(start - stored, 0.0))
        elif abs(start - segments[-1].clock - (stored - segments[-1].stored)) > tolerance:
            segments.append(Segment(start, stored))
    return segments or [Segment(0.0, 0.0)]


def to_events(tals: Sequence[Tal | None], segments: Sequence[Segment]) -> Events:
    """Annotations on the stored samples' timeline, with a row at each gap."""
    origin, gapped = segments[0].clock, len(segments) > 1
    rows = []
    for tal in filter(None, tals):
        clock: dict[str, Cell] = {"clock_time": round(tal.onset - origin, 9)} if gapped else {}
        onset = _stored_time(tal.onset, segments)
        rows += [Event(onset, tal.duration, t, recorded_code(t), clock) for t in tal.texts]
    gaps = list(_gap_events(segments))
    findings = list(_findings(gaps, sum(row.onset is None for row in rows), tals.count(None)))
    return Events([*rows, *gaps], {**_CLOCK_COLUMN, **GAP_COLUMN} if gapped else {}, findings)


def _stored_time(clock: float, segments: Sequence[Segment]) -> float | None:
    index = max(bisect_right(segments, clock + 1e-9, key=lambda s: s.clock) - 1, 0)
    stored = segments[index].stored + clock - segments[index].clock
    in_gap = index + 1 < len(segments) and stored >= segments[index + 1].stored - 1e-9
    return None if in_gap else stored


def _gap_events(segments: Sequence[Segment]) -> Iterator[Event]:
    for before, after in pairwise(segments):
        length = (after.clock - before.clock) - (after.stored - before.stored)
        clock = after.clock - segments[0].clock
        factors = {"clock_time": round(clock, 9), "gap_duration": round(length, 9)}
        yield Event(after.stored, 0.0, GAP, None, factors)


def _findings(gaps: list[Event], in_gaps: int, malformed: int) -> Iterator[Finding]:
    if gaps:
        lost = f" {plural(in_gaps, 'annotation')} in a gap have no onset." if in_gaps else ""
        yield Finding.warning(
            "signal.gaps",
            f"The recording has {plural(len(gaps), 'gap')}, the first after {gaps[0].onset:g} s."
            + lost,
            f"Onsets count stored samples; each gap is a {GAP} row in events.tsv.",
        )
    if malformed:
        yield Finding.warning(
            "events.malformed",
            f"{plural(malformed, 'annotation')} without a readable time stamp, left out.",
            "Export the file again if they matter.",
        )
