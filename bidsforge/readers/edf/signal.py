"""An EDF or BDF file as a signal, and its de-identified copy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bidsforge.events.triggers.steps import StepFinder, Steps, whole_codes
from bidsforge.findings import Finding, irregular, unreadable
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import Layout, edited_channels
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.staging import Stage
from bidsforge.model import Events, Recording
from bidsforge.readers.edf import annotation_lists, biosemi
from bidsforge.readers.edf.annotation_lists import Segment
from bidsforge.readers.edf.channels import copied_header, fits, is_status, read_channels
from bidsforge.readers.edf.header import EdfHeader, text

# Records that are read together stay in the processor's cache while they are rearranged.
_READ_BYTES = 2**19


class EdfSignal(Signal):
    def __init__(self, edf: EdfHeader) -> None:
        self.edf, self.path, self.files = edf, edf.path, [edf.path]
        self._steps_seen: dict[int, Steps | None] = {}
        self.native = {"eeg": ".bdf"} if edf.kind == "BDF" else {"eeg": ".edf", "ieeg": ".edf"}
        self.signals = [i for i in range(len(edf.signals)) if i not in edf.annotation_signals]
        self.record_seconds = edf.number(edf.main, "duration")
        if self.record_seconds < 1e-9:
            raise unreadable(edf.path, edf.kind, "its records have no duration")
        if edf.whole_records == 0:
            cause = "it is truncated before the end of its first record"
            raise unreadable(edf.path, edf.kind, cause)
        self.start, self.identifiers = annotation_lists.first_moment(edf), edf.identifiers()
        self.remarked = edf.remarked()

    def read_header(self) -> Header:
        edf = self.edf
        channels, findings = read_channels(edf, self.signals, self.record_seconds)
        fastest = max(edf.samples[index] for index in self.signals)
        stated, found = int(edf.number(edf.main, "records")), edf.whole_records
        return Header(
            channels=channels,
            sfreq=max(channel.sfreq or 0 for channel in channels),
            n_samples=fastest * found,
            dtype="int32" if edf.kind == "BDF" else "int16",
            recording_type="discontinuous" if self._has_gaps() else "continuous",
            shortfall=f"{found} of its {stated} records are there" if found < stated else None,
            findings=[*self._findings(stated), *findings],
            has_surplus=edf.has_surplus,
        )

    def _findings(self, stated: int) -> Iterator[Finding]:
        edf = self.edf
        spare = (edf.file_size - edf.size) % edf.record_bytes
        if edf.has_surplus:
            yield Finding.warning(
                "edf.record-count",
                f"The header counts {stated} records, and the file holds {edf.whole_records}"
                + (f" and {spare} spare bytes." if spare else "."),
                "Every whole record is kept, and the copy's header counts them.",
            )
        if edf.has_odd_version:
            yield irregular(f"Its version field is not that of {edf.kind}", "a copy's is")
        if edf.start() is None:
            yield irregular("Its start is not a date and a time", "acq_time is n/a")

    def _has_gaps(self) -> bool:
        if self.edf.variant.endswith("+D"):
            return len(self._segments) > 1
        # Some exporters call a file with gaps continuous; its last time stamp gives it away.
        last = self.edf.whole_records - 1
        ends = list(map(annotation_lists.start_of, annotation_lists.records(self.edf, [0, last])))
        is_late = len(self._find_segments(ends, last * self.record_seconds)) > 1
        return is_late and len(self._segments) > 1

    @cached_property
    def _stamps(self) -> list[float | None]:
        return list(map(annotation_lists.start_of, annotation_lists.records(self.edf)))

    @cached_property
    def _segments(self) -> list[Segment]:
        return self._find_segments(self._stamps, self.record_seconds)

    def _find_segments(self, starts: list[float | None], duration: float) -> list[Segment]:
        half_sample = self.record_seconds / max(self.edf.samples[i] for i in self.signals) / 2
        return annotation_lists.find_segments(starts, duration, half_sample)

    def header_text(self) -> Iterator[tuple[str, str]]:
        return self.edf.texts()

    def markers(self) -> Events:
        labels = (text(self.edf.signals[index]["label"]) for index in self.signals)
        names = dict(zip(labels, self.header.names, strict=True))
        events = annotation_lists.to_events(self.edf, self._segments, names)
        is_timed = annotation_lists.is_clock(self._stamps) and None not in self._stamps
        if is_timed:
            return events
        note = Finding.warning(
            "edf.no-clock",
            "Its records' time stamps are missing or do not advance, so a gap may not show.",
            "Annotations keep their stated times. Check them if the recording was ever paused.",
        )
        return events + Events(findings=[note])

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
        step = max(1, _READ_BYTES // (last - first if sparse else size))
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
        if self._is_status(index):
            return stored & biosemi.TRIGGER_BITS
        words = super().trigger_words(index, stored)
        if self.edf.kind == "EDF":
            return words
        # In a BDF, bits often lie under the calibration of the EEG, which then merges codes.
        scale = abs(self.header.channels[index].scale)
        codes = whole_codes(words, scale)
        is_calibrated = codes is not None and len(np.unique(codes)) == len(np.unique(stored))
        return words if is_calibrated and scale != 1 else stored & 0xFFFFFF

    def system_events(self, index: int, steps: Steps) -> Events:
        if self._is_status(index):
            return biosemi.status_events(steps, self.header.rate(index))
        return Events()

    def _is_status(self, index: int) -> bool:
        return is_status(self.edf, self.edf.signals[self.signals[index]])

    def why_not_native(self, recording: Recording) -> str | None:
        header, channels = self.header, edited_channels(self.header, recording)
        if any(channel.sfreq != header.sfreq for channel in header.channels):
            return None  # BrainVision holds one rate.
        if any(c.name == header.channels[n].name and not fits(c.name) for n, c in channels.items()):
            return "readers take EDF labels for Latin letters, and these are not"
        if any(channel.unit == "nV" for channel in channels.values()):
            return "some readers of EDF take nanovolts for volts"
        return None

    def copy_native(self, recording: Recording, layout: Layout, stage: Stage) -> None:
        edf = self.edf
        # Triggers are taken in passing, so that the file is read once.
        finders = {n: StepFinder() for n, c in enumerate(layout.channels) if c.type == "TRIG"}
        with stage.open(recording.name) as output:
            output.write(copied_header(edf, self.signals, layout.channels, stage.privacy))
            for records in self._records(0, edf.record_bytes):
                for index in edf.annotation_signals:
                    for row in records[:, edf.slices[index]]:
                        clean = annotation_lists.cleaned(row.tobytes(), stage.privacy)
                        row[:] = np.frombuffer(clean, np.uint8)
                output.write(records)
                for n, finder in finders.items():
                    finder.add(self._numbers(records[:, edf.slices[self.signals[n]]]).ravel())
        self._steps_seen = {n: finder.result() for n, finder in finders.items()}
        stage.list_scan(recording.name, self.start)


def _int24(raw: Block) -> Block:
    triples = raw.reshape(*raw.shape[:-1], -1, 3)
    padded = np.zeros((*triples.shape[:-1], 4), np.uint8)
    padded[..., 1:] = triples
    return np.asarray(padded.view("<i4")[..., 0] >> 8)
