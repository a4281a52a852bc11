"""GDF. MNE's reader guesses units, resamples slow channels, and stops at a third header."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bidsforge.modalities.ephys.direct.files import text_at
from bidsforge.modalities.ephys.direct.signal import (
    DirectSignal,
    cut_at,
    left_out,
    rounding,
    too_few,
)
from bidsforge.modalities.ephys.signal import Block
from bidsforge.modalities.staging import BLOCK_BYTES
from bidsforge.model import Events
from bidsforge.privacy.words import identifying_words
from bidsforge.readers.gdf.header import GdfHeader

_NEW_SEGMENT, _MAKER = 0x7FFE, 3
_PEOPLE = {"technician": 6, "hospital": 7}


class GdfSignal(DirectSignal):
    kind = "GDF"

    def load(self) -> None:
        self.stated = stated = GdfHeader(self.path)
        record = stated.record
        self._fields = [name for name in record.names or () if record[name].itemsize]
        self.channels = [channel for channel in stated.channels if channel.sfreq]
        if len(self.channels) < len(stated.channels):
            self.notes.append(left_out("the values of channels that have no sampling rate"))
        self.sfreq = max(channel.sfreq or 0 for channel in self.channels)
        self.channels = [
            replace(c, sfreq=None) if c.sfreq == self.sfreq else c for c in self.channels
        ]
        self.dtype = np.result_type(*(record[name].base for name in self._fields)).name
        self.notes += [rounding()] * (self.dtype == "float64")
        found = (self.path.stat().st_size - stated.size) // record.itemsize
        self._records = found if stated.records < 0 else min(found, stated.records)
        length = max(record[name].shape[0] for name in self._fields)
        self.shortfall = too_few(found * length, stated.records * length)
        self._events = stated.events(self.sfreq, [channel.name for channel in stated.channels])
        seams = (
            round((e.onset or 0) * self.sfreq) for e in self._events if e.value == _NEW_SEGMENT
        )
        self.segments = cut_at(dict.fromkeys(seams), self._records * length)
        self.start = stated.start
        self.texts = {"patient": stated.patient, "recording": stated.recording}
        self.texts |= {name: text_at(stated.tags.get(tag, b"")) for name, tag in _PEOPLE.items()}
        born = stated.born.date().isoformat() if stated.born else None
        self.identifiers = identifying_words(*self.texts.values(), born)
        self.manufacturer = stated.tags.get(_MAKER, b"").partition(b"\0")[0].decode("latin-1")

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        """By whole records, which suits a channel of any rate."""
        step = max(1, BLOCK_BYTES // self.stated.record.itemsize)
        for start in range(0, self._records, step):
            yield self.read(start, min(start + step, self._records), list(picks))

    def read(self, start: int, stop: int, picks: list[int]) -> Block:
        record = self.stated.record
        offset = self.stated.size + start * record.itemsize
        records = np.fromfile(self.path, record, stop - start, offset=offset)
        return np.array([records[self._fields[pick]].ravel() for pick in picks], self.dtype)

    def annotations(self) -> Events:
        return Events(self._events)
