"""The ``.res4`` header, field by field, so that a copy holds nothing but what is named here.

Its texts are followed by whatever was in the recording computer's memory, and so is its padding.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import unreadable
from bidsforge.text import decode_field, read_limited

#: Each free text's offset and size.
_TEXTS = {
    **{"application": (8, 256), "origin": (264, 256), "description": (520, 256)},
    **{"time": (778, 255), "date": (1033, 255), "run name": (1360, 32), "title": (1392, 256)},
    **{"instruments": (1648, 32), "collection": (1680, 32), "subject": (1712, 32)},
    **{"operator": (1744, 32), "sensor file": (1776, 60)},
}
_AVERAGED_AT, _SETUP_AT, _RUN_LENGTH_AT, _RUN_AT = 776, 1288, 1836, 1844
# Samples, channels, rate, length, trials and samples before the trigger; then trigger settings.
_SETUP = struct.Struct(">ih2xddh2xi40s")
_FILTER = struct.Struct(">diih")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DATES = (
    r"(?P<day>\d\d?)[-/](?P<month>\d\d?|[A-Za-z]{3})[-/](?P<year>\d{4})",
    r"(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)",
    r"\w+, (?P<month>[A-Za-z]{3}) +(?P<day>\d\d?), (?P<year>\d{4})",
)
_COIL = np.dtype(
    [
        *(("position", ">f8", 3), ("pad1", "V8"), ("normal", ">f8", 3), ("pad2", "V8")),
        *(("turns", ">i2"), ("pad3", "V6"), ("area", ">f8")),
    ]
)
_SENSOR = np.dtype(
    [
        *(("type", ">i2"), ("run", ">i2"), ("shape", ">i4"), ("proper_gain", ">f8")),
        *(("q_gain", ">f8"), ("io_gain", ">f8"), ("io_offset", ">f8"), ("n_coils", ">i2")),
        *(("gradient", ">i2"), ("polarity", ">i4"), ("dewar", _COIL, 8), ("head", _COIL, 8)),
    ]
)
_WEIGHTS = np.dtype(
    [
        *(("name", "S32"), ("kind", ">i4"), ("pad", "V4"), ("count", ">i2")),
        *(("references", "S31", 50), ("weights", ">f8", 50)),
    ]
)


@dataclass(frozen=True)
class Filter:
    """``kind`` is 1 for a low-pass, 2 for a high-pass and 3 for a notch."""

    hertz: float
    design: int
    kind: int
    parameters: bytes


@dataclass(frozen=True)
class Res4:
    version: bytes
    texts: Mapping[str, str]
    n_averaged: int
    trial_samples: int
    sfreq: float
    n_trials: int
    before_trigger: int
    trigger_settings: bytes
    filters: Sequence[Filter]
    names: Sequence[str]
    sensors: NDArray[Any]
    weights: NDArray[Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        data = read_limited(path, 2**28)
        if not re.match(rb"MEG4[12]RS\0", data):
            raise unreadable(path, "CTF", "it does not begin as one")
        try:
            return cls._parse(data)
        except (struct.error, ValueError):
            raise unreadable(path, "CTF", "its header is damaged or cut short") from None

    @classmethod
    def _parse(cls, data: bytes) -> Self:
        samples, n_channels, sfreq, _, n_trials, before, settings = _SETUP.unpack_from(
            data, _SETUP_AT
        )
        (length,) = struct.unpack_from(">I", data, _RUN_LENGTH_AT)
        if not (samples > 0 and n_channels > 0 and 0 < sfreq < 1e7):
            raise ValueError
        places = {**_TEXTS, "run description": (_RUN_AT, length)}
        texts = {name: _text(data[at : at + size]) for name, (at, size) in places.items()}
        at, filters = _RUN_AT + length + 2, []
        for _ in range(*struct.unpack_from(">H", data, at - 2)):
            hertz, design, kind, count = _FILTER.unpack_from(data, at)
            at += _FILTER.size + 8 * max(0, count)
            filters.append(Filter(hertz, design, kind, data[at - 8 * max(0, count) : at]))
        names = [_text(name) for name in np.frombuffer(data, "S32", n_channels, at)]
        sensors = np.frombuffer(data, _SENSOR, n_channels, at := at + 32 * n_channels)
        (count,) = struct.unpack_from(">H", data, at := at + sensors.nbytes)
        weights = np.frombuffer(data, _WEIGHTS, count, at + 2)
        (averaged,) = struct.unpack_from(">h", data, _AVERAGED_AT)
        setup = (samples, sfreq, n_trials, before, settings)
        return cls(data[:8], texts, averaged, *setup, filters, names, sensors, weights)

    @property
    def start(self) -> datetime | None:
        """Some systems swap the two fields."""
        date, time = sorted((self.texts["date"], self.texts["time"]), key=lambda text: ":" in text)
        day = next(filter(None, (re.fullmatch(form, date) for form in _DATES)), None)
        clock = re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", time)
        with suppress(ValueError):
            if day and clock:
                word = day["month"].title()
                month = int(word) if word.isdigit() else _MONTHS.index(word) + 1
                hour, minute, second = map(int, clock.groups("0"))
                return datetime(int(day["year"]), month, int(day["day"]), hour, minute, second)
        return None

    def to_bytes(self, renames: Mapping[str, str]) -> bytes:
        head = bytearray(self.version.ljust(_RUN_AT, b"\0"))
        for name, (at, size) in _TEXTS.items():
            head[at : at + size] = _field(self.texts.get(name, ""), size)
        struct.pack_into(">h", head, _AVERAGED_AT, self.n_averaged)
        seconds = self.n_trials * self.trial_samples / self.sfreq
        setup = (self.trial_samples, len(self.names), self.sfreq, seconds, self.n_trials)
        _SETUP.pack_into(head, _SETUP_AT, *setup, self.before_trigger, self.trigger_settings)
        head += self.texts.get("run description", "").encode() + b"\0"
        struct.pack_into(">I", head, _RUN_LENGTH_AT, len(head) - _RUN_AT)
        head += struct.pack(">H", len(self.filters))
        for f in self.filters:
            head += _FILTER.pack(f.hertz, f.design, f.kind, len(f.parameters) // 8) + f.parameters
        head += b"".join(_field(renames.get(name, name), 32) for name in self.names)
        count = struct.pack(">H", len(self.weights))
        return bytes(head) + self._sensor_bytes() + count + self._weight_bytes(renames)

    def _sensor_bytes(self) -> bytes:
        sensors = self.sensors.copy()
        # An electrode's position is that of its first coil, of which it has none.
        is_unused = np.arange(8) >= np.maximum(sensors["n_coils"], 1)[:, None]
        for frame in ("dewar", "head"):
            sensors[frame][is_unused] = np.zeros((), _COIL)
            for pad in ("pad1", "pad2", "pad3"):
                sensors[frame][pad] = b""
        return sensors.tobytes()

    def _weight_bytes(self, renames: Mapping[str, str]) -> bytes:
        weights = self.weights.copy()
        is_unused = np.arange(50) >= weights["count"][:, None]
        weights["pad"], weights["references"][is_unused], weights["weights"][is_unused] = (
            b"",
            b"",
            0,
        )
        for key in ("name", "references"):
            stored, places = np.unique(weights[key], return_inverse=True)
            names = [renames.get(_text(name), _text(name)).encode() for name in stored]
            weights[key] = np.array(names, weights[key].dtype)[places].reshape(weights[key].shape)
        return weights.tobytes()


def date_texts(start: datetime) -> dict[str, str]:
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
    return {"date": date, "time": start.strftime("%H:%M:%S" if start.second else "%H:%M")}


def _text(field: bytes) -> str:
    return decode_field(field.partition(b"\0")[0]).strip()


def _field(text: str, size: int) -> bytes:
    return text.encode()[: size - 1].decode(errors="ignore").encode().ljust(size, b"\0")
