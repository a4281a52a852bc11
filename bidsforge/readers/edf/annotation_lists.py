"""EDF+ annotations: reading them, placing them across gaps, and cleaning them in place."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from bidsforge.findings import Finding, plural
from bidsforge.modalities.ephys.recorded_events import GAP, GAP_COLUMN, recorded_code, tied_to
from bidsforge.modalities.staging import read_exactly
from bidsforge.model import Cell, Event, Events
from bidsforge.privacy.policy import Privacy
from bidsforge.readers.edf.header import EdfHeader
from bidsforge.text import decode_field

_TAL = re.compile(rb"([+-]\d{1,15}(?:\.\d*)?)(?:\x15(\d{0,15}(?:\.\d+)?)\.?)?\x14(.*)", re.DOTALL)
# Nihon Kohden's exporter leaves out the zero byte between the time stamp's list and the next.
_RUN_ON = re.compile(rb"(?<=\x14\x14)(?=[+-]\d+(?:\.\d*)?(?:\x15[\d.]*)?\x14[^\x14\0])")
_CLOCK_COLUMN = {
    "clock_time": {
        "Description": "Time since the first sample with the gaps counted; onset skips them.",
        "Units": "s",
    }
}


@dataclass(frozen=True)
class Tal:
    """A time-stamped annotation list. Only one that begins with no text ``keeps_time``."""

    onset: float
    duration: float
    texts: list[str]
    keeps_time: bool


def records(edf: EdfHeader, numbers: Sequence[int] = ()) -> Iterator[list[Tal | None]]:
    """The lists of these records, or of every record."""
    if not edf.annotation_signals:
        return
    with edf.path.open("rb", buffering=0) as file:
        for record in numbers or range(edf.whole_records):
            tals = []
            for index in edf.annotation_signals:
                span = edf.slices[index]
                file.seek(edf.size + record * edf.record_bytes + span.start)
                tals += parse(read_exactly(file, span.stop - span.start))
            yield tals


def start_of(tals: list[Tal | None]) -> float | None:
    """A record's time stamp, if it has one."""
    return tals[0].onset if tals and tals[0] and tals[0].keeps_time else None


def first_moment(edf: EdfHeader) -> datetime | None:
    """The header's start, and the fraction of a second that the first record adds."""
    start = None if edf.date_is_placeholder else edf.start()
    delay = (start and start_of(next(records(edf), []))) or 0.0
    return start + timedelta(seconds=delay) if start and abs(delay) < 1e8 else None


def parse(raw: bytes) -> list[Tal | None]:
    """The lists in one record's annotation signal; None for one that is malformed."""
    parts = _RUN_ON.sub(b"\0", raw.rstrip(b"\0")).split(b"\0")
    matches = [_TAL.fullmatch(part) for part in parts if part]
    return [match and _tal(match) for match in matches]


def _tal(match: re.Match[bytes]) -> Tal:
    texts = [decode_field(text) for text in match[3].split(b"\x14")]
    return Tal(float(match[1]), float(match[2] or 0), list(filter(None, texts)), not texts[0])


def cleaned(raw: bytes, privacy: Privacy) -> bytes:
    """The same number of bytes, in UTF-8 as EDF+ requires, without identifiers."""
    used = raw.rstrip(b"\0")
    parted = _RUN_ON.sub(b"\0", used)
    for source, encoding in ((parted, "utf-8"), (used, "utf-8"), (used, "ascii")):
        lists = []
        for part in source.split(b"\0"):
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


def is_clock(starts: Iterable[float | None]) -> bool:
    """Whether the records' time stamps all advance. Some exporters give each the same."""
    return all(a < b for a, b in pairwise(start for start in starts if start is not None))


def find_segments(
    starts: Sequence[float | None], duration: float, tolerance: float
) -> list[Segment]:
    """From each record's start time. Clock times count from the first record's."""
    segments: list[Segment] = []
    for record, start in enumerate(starts if is_clock(starts) else starts[:1]):
        stored = record * duration
        if start is None:
            continue
        if not segments:
            segments.append(Segment(start - stored, 0.0))
        elif abs(start - segments[-1].clock - (stored - segments[-1].stored)) > tolerance:
            segments.append(Segment(start, stored))
    return segments or [Segment(0.0, 0.0)]


def to_events(edf: EdfHeader, segments: Sequence[Segment], names: Mapping[str, str]) -> Events:
    """Annotations on the stored samples' timeline, with a row at each gap.

    ``names`` gives each label's channel. MNE ties a text to channels by repeating it, for each,
    as ``text@@label``.
    """
    tals = [tal for record in records(edf) for tal in record if not tal or tal.texts]
    origin, gapped = segments[0].clock, len(segments) > 1
    rows = []
    for tal, text, channels in _with_channels(filter(None, tals), names):
        clock: dict[str, Cell] = {"clock_time": round(tal.onset - origin, 9)} if gapped else {}
        onset = _stored_time(tal.onset, segments)
        rows.append(
            Event(onset, tal.duration, text, recorded_code(text), clock | tied_to(channels))
        )
    gaps = list(_gap_events(segments))
    findings = list(_findings(gaps, sum(row.onset is None for row in rows), tals.count(None)))
    return Events([*rows, *gaps], {**_CLOCK_COLUMN, **GAP_COLUMN} if gapped else {}, findings)


def _with_channels(
    tals: Iterable[Tal], names: Mapping[str, str]
) -> Iterable[tuple[Tal, str, list[str]]]:
    found: dict[object, tuple[Tal, str, list[str]]] = {}
    for tal in tals:
        for whole in tal.texts:
            text, mark, label = whole.rpartition("@@")
            if mark and label in names:
                found.setdefault((tal.onset, tal.duration, text), (tal, text, []))[2].append(
                    names[label]
                )
            else:
                found[len(found)] = (tal, whole, [])
    return found.values()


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
