"""An EDF or BDF file as a signal, and its de-identified copy."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from bidsforge.events.triggers.steps import StepFinder, Steps
from bidsforge.findings import BidsforgeError, Finding, listing, unreadable
from bidsforge.modalities.ephys.channel_facts import clean_unit, type_from_label, unique_names
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import Layout
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.staging import BLOCK_BYTES, Stage, read_exactly
from bidsforge.model import Channel, Events, Recording
from bidsforge.privacy.policy import Privacy
from bidsforge.readers.edf import annotations as edf_annotations
from bidsforge.readers.edf import biosemi
from bidsforge.readers.edf.annotations import Segment, Tal
from bidsforge.readers.edf.header import EdfHeader, Fields, pack, text

_FILTER = re.compile(r"\b(HP|LP|N|NOTCH) ?: ?(DC|\d{1,6}(?:\.\d+)?) ?(k?Hz|s\b)?", re.IGNORECASE)
# A transducer description survives de-identification only if it is made of these words.
_TRANSDUCER = re.compile(
    r"(?:(?:ag|agcl|agagcl|active|passive|electrodes?|pin|flat|type|cup|gold|needle|depth|grid"
    r"|strip|triggers|and|status|oral|nasal|rectal|thermistors?|marker|button|belt)\b[ ,/-]*)*",
    re.IGNORECASE,
)


class EdfSignal(Signal):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]
        self._steps_seen: dict[int, Steps | None] = {}
        self.edf = edf = EdfHeader.read(path)
        self.native = {"eeg": ".bdf"} if edf.kind == "BDF" else {"eeg": ".edf", "ieeg": ".edf"}
        self.signals = [i for i in range(len(edf.signals)) if i not in edf.annotation_signals]
        if not self.signals:
            raise BidsforgeError(
                "format.no-signal",
                "The file holds annotations only, as a hypnogram does, and no signal.",
                "Convert the recording that it belongs to.",
                path,
            )
        self.record_seconds = edf.number(edf.main, "duration")
        if self.record_seconds < 1e-9:
            raise unreadable(path, edf.kind, "its records have no duration")
        if edf.whole_records == 0:
            raise unreadable(path, edf.kind, "it is truncated before the end of its first record")
        self.identifiers = edf.identifiers()
        if (start := edf.start()) and not edf.date_is_placeholder:
            first = next(self._annotation_records(), [])
            delay = first[0].onset if first and first[0] else 0.0
            self.start = start + timedelta(seconds=delay) if abs(delay) < 1e8 else None

    def read_header(self) -> Header:
        edf = self.edf
        labels = [text(edf.signals[index]["label"]) for index in self.signals]
        names = unique_names(labels, limit=16)
        fastest = max(edf.samples[index] for index in self.signals)
        stated, found = int(edf.number(edf.main, "records")), edf.whole_records
        return Header(
            channels=[self._channel(i, name) for i, name in zip(self.signals, names, strict=True)],
            sfreq=self._rate(fastest),
            n_samples=fastest * found,
            dtype="int32" if edf.kind == "BDF" else "int16",
            recording_type="discontinuous" if self._has_gaps() else "continuous",
            shortfall=f"{found} of its {stated} records are there" if found < stated else None,
            findings=list(self._findings(stated, labels, names)),
            has_surplus=edf.has_surplus,
        )

    def _rate(self, samples: int) -> float:
        return float(f"{samples / self.record_seconds:.14g}")

    def _channel(self, index: int, name: str) -> Channel:
        edf, fields = self.edf, self.edf.signals[index]
        low, high = edf.number(fields, "digital_min"), edf.number(fields, "digital_max")
        bottom, top = edf.number(fields, "physical_min"), edf.number(fields, "physical_max")
        unit = clean_unit(text(fields["unit"]))
        if low == high or bottom == top:
            scale, offset, unit = 1.0, 0.0, None
        else:
            scale = (top - bottom) / (high - low)
            offset = bottom - low * scale
        kind = type_from_label(text(fields["label"]), unit)
        if edf.kind == "BDF" and kind == "TRIG":
            scale, offset, unit = 1.0, 0.0, None
        filters = _filters(text(fields["prefilter"]))
        return Channel(
            *(name, kind, unit, scale, offset),
            sfreq=self._rate(edf.samples[index]),
            limits=(low, high),
            low_cutoff=filters.get("H"),
            high_cutoff=filters.get("L"),
            notch=filters.get("N"),
        )

    def _findings(self, stated: int, labels: list[str], names: list[str]) -> Iterator[Finding]:
        edf = self.edf
        spare = (edf.file_size - edf.size) % edf.record_bytes
        if edf.has_surplus:
            yield Finding.warning(
                "edf.record-count",
                f"The header counts {stated} records, and the file holds {edf.whole_records}"
                + (f" and {spare} spare bytes." if spare else "."),
                "Every whole record is kept, and the copy's header counts them.",
            )
        if renamed := [new for old, new in zip(labels, names, strict=True) if old != new]:
            yield Finding.warning(
                "channels.duplicate",
                f"Repeated or empty labels were numbered: {listing(renamed)}.",
                "Rename them in the study file if you know which is which.",
            )

    def _has_gaps(self) -> bool:
        if self.edf.variant.endswith("+D"):
            return len(self._segments) > 1
        # Some exporters call a file with gaps continuous; its last time stamp gives it away.
        last = self.edf.whole_records - 1
        ends = [_start_of(tals) for tals in self._annotation_records([0, last])]
        return len(self._find_segments(ends, last * self.record_seconds)) > 1

    @cached_property
    def _segments(self) -> list[Segment]:
        starts = [_start_of(tals) for tals in self._annotation_records()]
        return self._find_segments(starts, self.record_seconds)

    def _find_segments(self, starts: list[float | None], duration: float) -> list[Segment]:
        half_sample = self.record_seconds / max(self.edf.samples[i] for i in self.signals) / 2
        return edf_annotations.find_segments(starts, duration, half_sample)

    def _annotation_records(self, records: Sequence[int] = ()) -> Iterator[list[Tal | None]]:
        edf = self.edf
        if not edf.annotation_signals:
            return
        with self.path.open("rb", buffering=0) as file:
            for record in records or range(edf.whole_records):
                tals = []
                for index in edf.annotation_signals:
                    span = edf.slices[index]
                    file.seek(edf.size + record * edf.record_bytes + span.start)
                    tals += edf_annotations.parse(read_exactly(file, span.stop - span.start))
                yield tals

    def header_text(self) -> Iterator[tuple[str, str]]:
        for name in ("patient", "recording", "reserved"):
            yield f"{name} field", text(self.edf.main[name])
        for name in ("label", "transducer", "prefilter", "reserved"):
            texts = dict.fromkeys(text(signal[name]) for signal in self.edf.signals)
            yield f"signal {name} field", "\n".join(texts)

    def markers(self) -> Events:
        tals = [t for record in self._annotation_records() for t in record if not t or t.texts]
        return edf_annotations.to_events(tals, self._segments)

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        spans = [self.edf.slices[self.signals[pick]] for pick in picks]
        first, last = min(span.start for span in spans), max(span.stop for span in spans)
        width = spans[0].stop - spans[0].start
        in_a_row = [span.start for span in spans] == list(range(first, last, width))
        for records in self._records(first, last):
            if in_a_row:
                raw = records.reshape(len(records), len(spans), width)
            else:
                raw = np.stack([records[:, s.start - first : s.stop - first] for s in spans], 1)
            yield self._numbers(raw).transpose(1, 0, 2).reshape(len(spans), -1)

    def _numbers(self, raw: Block) -> Block:
        return _int24(raw) if self.edf.kind == "BDF" else raw.view("<i2")

    def steps(self, index: int) -> Steps | None:
        return self._steps_seen[index] if index in self._steps_seen else super().steps(index)

    def _records(self, first: int, last: int) -> Iterator[Block]:
        """Bytes ``first`` to ``last`` of every record, several records at a time."""
        edf = self.edf
        total, size = edf.whole_records, edf.record_bytes
        sparse = size - (last - first) > 2**14
        step = max(1, BLOCK_BYTES // (4 * (last - first) if sparse else size))
        with self.path.open("rb", buffering=0) as file:
            for record in range(0, total, step):
                count = min(step, total - record)
                rows = np.empty((count, last - first if sparse else size), np.uint8)
                for row, target in enumerate(rows if sparse else [rows.reshape(-1)]):
                    file.seek(edf.size + (record + row) * size + (first if sparse else 0))
                    if file.readinto(target.data) != target.size:
                        raise unreadable(self.path, edf.kind, "it became shorter during reading")
                yield rows if sparse else rows[:, first:last]

    def trigger_words(self, index: int, stored: Block) -> Block:
        if self.edf.kind == "BDF":
            return stored & (biosemi.TRIGGER_BITS if self._is_status(index) else 0xFFFFFF)
        return super().trigger_words(index, stored)

    def system_events(self, index: int, steps: Steps) -> Events:
        if self.edf.kind == "BDF" and self._is_status(index):
            return biosemi.status_events(steps, self.header.rate(index))
        return Events()

    def _is_status(self, index: int) -> bool:
        return self.header.names[index].lower() == "status"

    def copy_native(self, recording: Recording, layout: Layout, stage: Stage) -> None:
        edf = self.edf
        # Triggers are taken in passing, so that the file is read once.
        finders = {n: StepFinder() for n, c in enumerate(layout.channels) if c.type == "TRIG"}
        with stage.open(recording.name) as output:
            output.write(self._new_header(layout, stage.privacy))
            for records in self._records(0, edf.record_bytes):
                for index in edf.annotation_signals:
                    for row in records[:, edf.slices[index]]:
                        clean = edf_annotations.cleaned(row.tobytes(), stage.privacy)
                        row[:] = np.frombuffer(clean, np.uint8)
                output.write(records)
                for n, finder in finders.items():
                    finder.add(self._numbers(records[:, edf.slices[self.signals[n]]]).ravel())
        self._steps_seen = {n: finder.result() for n, finder in finders.items()}
        stage.list_scan(recording.name, self.start)

    def _new_header(self, layout: Layout, privacy: Privacy) -> bytes:
        edf = self.edf
        main = {**edf.main, "records": b"%d" % edf.whole_records}
        signals = [
            dict(fields) if privacy.keep else _allowed(fields, privacy) for fields in edf.signals
        ]
        for index, name in zip(self.signals, layout.names, strict=True):
            signals[index]["label"] = _label(name, self.path)
        if not privacy.keep:
            start = edf.start()
            main["patient"], main["recording"] = b"X X X X", b"Startdate X X X X"
            main["date"] = b"01.01.85"
            main["time"] = start.strftime("%H.%M.%S").encode() if start else b"00.00.00"
            main["reserved"] = edf.variant.encode()
        return pack(main, signals)


def _start_of(tals: list[Tal | None]) -> float | None:
    return tals[0].onset if tals and tals[0] else None


def _int24(raw: Block) -> Block:
    triples = raw.reshape(*raw.shape[:-1], -1, 3)
    padded = np.zeros((*triples.shape[:-1], 4), np.uint8)
    padded[..., 1:] = triples
    return np.asarray(padded.view("<i4")[..., 0] >> 8)


def _filters(prefilter: str) -> dict[str, float]:
    """Cut-offs in Hz by the filter's initial. Values in seconds are time constants."""
    found = {}
    for kind, value, unit in _FILTER.findall(prefilter):
        if value.upper() != "DC" and (number := float(value)) > 0:
            hertz = {"khz": number * 1000, "s": 1 / (2 * np.pi * number)}.get(unit.lower(), number)
            found[kind[0].upper()] = hertz
    return found


def _allowed(fields: Fields, privacy: Privacy) -> Fields:
    """A signal's free-text fields, cut down to what cannot identify anyone."""
    transducer, unit = text(fields["transducer"]), text(fields["unit"])
    filters = " ".join(match[0].strip() for match in _FILTER.finditer(text(fields["prefilter"])))
    return {
        **fields,
        "transducer": fields["transducer"] if _TRANSDUCER.fullmatch(transducer) else b"",
        "unit": fields["unit"] if privacy.label(unit) == unit else b"",
        "prefilter": filters.encode("ascii", "ignore"),
        "reserved": b"",
    }


def _label(name: str, path: Path) -> bytes:
    raw = unicodedata.normalize("NFC", name).encode("latin-1", "replace")
    if len(raw) > 16 or raw.decode("latin-1") != name:
        raise BidsforgeError(
            "channels.name-too-long",
            f"The channel name '{name}' does not fit EDF's 16 Latin characters.",
            "Rename the channel, or pass --signal-format brainvision.",
            path,
        )
    return raw
