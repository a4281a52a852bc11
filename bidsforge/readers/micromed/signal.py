"""Micromed ``.trc``, through neo."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

from neo.rawio import MicromedRawIO

from bidsforge.modalities.ephys.direct.clock import Clock
from bidsforge.modalities.ephys.direct.files import bytes_at, text_at, unsupported
from bidsforge.modalities.ephys.direct.neo_bridge import NeoSignal
from bidsforge.modalities.ephys.direct.signal import left_out
from bidsforge.modalities.ephys.recorded_events import recorded_code
from bidsforge.model import Channel, Event, Events
from bidsforge.privacy.words import identifying_words

_PEOPLE = {"laboratory": (32, 32), "surname": (64, 22), "first name": (86, 20)}
_UNITS = {-1: "nV", 0: "µV", 1: "mV", 2: "V", 100: "%", 101: "bpm"}
_ORDER, _LABCOD, _NOTE, _EVENT_A, _EVENT_B, _TRIGGER = 0, 1, 2, 12, 13, 14
_UNUSED = 2**32 - 1


class MicromedSignal(NeoSignal):
    kind = manufacturer = "Micromed"

    def load(self) -> None:
        self._head = head = bytes_at(self.path, 0, 416)
        if head[175] != 4 or head[150:152] != b"\0\0":
            raise unsupported(self.path, "It is compressed, or older than System 98.")
        self.adopt(MicromedRawIO(str(self.path)))
        first, count, width = struct.unpack_from("<IH4xH", head, 138)
        if sum(self.counts) * count * width != self.path.stat().st_size - first:
            raise ValueError("its segments do not add up to its samples")
        inputs, order = self._zone(_LABCOD), struct.unpack_from(f"<{count}H", self._zone(_ORDER))
        pairs = zip(self.channels, order, strict=True)
        self.channels = [_channel(channel, inputs[128 * n :][:128]) for channel, n in pairs]
        self.segments = Clock(self.counts, self.times, self.sfreq).segments()
        began = self.reader.raw_annotations["blocks"][0]["rec_datetime"]
        self.start = began + timedelta(seconds=self.times[0])
        self.texts = {name: text_at(head, *place) for name, place in _PEOPLE.items()}
        with suppress(ValueError):
            self.texts["birth date"] = date(1900 + head[108], head[106], head[107]).isoformat()
        self.identifiers = identifying_words(*self.texts.values())

    def _zone(self, number: int) -> bytes:
        return bytes_at(self.path, *struct.unpack_from("<II", self._head, 184 + 16 * number))

    def _entries(self, zone: int, form: str) -> Iterator[tuple[int, ...]]:
        data, size = self._zone(zone), struct.calcsize(form)
        return struct.iter_unpack(form, data[: len(data) // size * size])

    def annotations(self) -> Events:
        """neo drops what is at the first sample or past the last, and keeps deleted notes."""
        rows = [
            Event(at / self.sfreq, 0.0, str(code), code)
            for at, code in self._entries(_TRIGGER, "<IH")
            if at != _UNUSED and (at or code)
        ]
        notes = self._zone(_NOTE)
        for n, (at,) in enumerate(self._entries(_NOTE, "<I40x")):
            if not at:  # This ends the list. What follows was deleted.
                break
            text = text_at(notes, 44 * n + 4, 40)
            rows.append(Event(at / self.sfreq, 0.0, text, recorded_code(text)))
        # Each begins with a description. Libraries disagree on the layout of the rest.
        if any(self._zone(zone)[64:].strip(b"\0\xff") for zone in (_EVENT_A, _EVENT_B)):
            lost = left_out("the stretches that were selected as Event A or B")
            return Events(rows, findings=[replace(lost, severity="warning")])
        return Events(rows)


def _channel(channel: Channel, entry: bytes) -> Channel:
    """neo takes any unit that it does not know for the microvolt."""
    (unit,) = struct.unpack_from("<h", entry, 34)
    kind = "MISC" if channel.name.upper().startswith("MKR") or unit not in _UNITS else None
    return replace(
        channel, type=kind, unit=_UNITS.get(unit), reference=text_at(entry, 8, 6) or None
    )
