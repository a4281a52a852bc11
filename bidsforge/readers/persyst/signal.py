"""Persyst ``.lay``. MNE's reader fails without a birth date, and takes no notice of gaps."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from bidsforge.modalities.ephys.direct.clock import Clock
from bidsforge.modalities.ephys.direct.files import read_lines, unsupported
from bidsforge.modalities.ephys.direct.signal import DirectSignal, read_frames, unknown_start
from bidsforge.modalities.ephys.recorded_events import recorded_code
from bidsforge.modalities.ephys.signal import Block
from bidsforge.modalities.file_format import companion
from bidsforge.model import Channel, Event, Events
from bidsforge.privacy.words import identifying_words

_TYPES = {"0": "int16", "7": "int32"}
_NOT_IDENTITY = ("sex", "hand", "testtime", "medications", "history")
_DAYS = ("%Y.%m.%d", "%Y/%m/%d", "%Y-%m-%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%d-%b-%Y")
_DAY = 86400


class PersystSignal(DirectSignal):
    kind = "Persyst"

    def load(self) -> None:
        self.sections = _sections(self.path)
        stated = self._settings("fileinfo")
        self.data = companion(self.path, PureWindowsPath(stated["file"]).name, "data file")
        self.files = [self.path, self.data]
        is_interleaved = stated.get("filetype", "interleaved").lower() == "interleaved"
        if not is_interleaved or stated["datatype"] not in _TYPES:
            fix = "Convert the file that it describes, or export it as EDF+."
            raise unsupported(self.path, "Its samples are not in Persyst's own format.", fix)
        self.dtype, self.sfreq = _TYPES[stated["datatype"]], float(stated["samplingrate"])
        self._first = int(stated.get("headerlength") or 0)
        labels = self._labels(int(stated["waveformcount"]))
        self.channels = [Channel(name, None, "µV", float(stated["calibration"])) for name in labels]
        frame = np.dtype(self.dtype).itemsize * len(labels)
        total, rest = divmod(self.data.stat().st_size - self._first, frame)
        self.shortfall = "its last sample is not whole" if rest else None
        self.segments = self._clock(total).segments()
        self.texts = self._settings("patient")
        personal = (text for key, text in self.texts.items() if key not in _NOT_IDENTITY)
        self.identifiers = identifying_words(*personal)
        self.start = _start(self.texts.get("testdate", ""), self.texts.get("testtime", ""))
        if not self.start and re.search("[1-9]", self.texts.get("testdate", "")):
            self.notes.append(unknown_start())

    def _settings(self, section: str) -> dict[str, str]:
        pairs = (line.partition("=") for line in self.sections.get(section, ()))
        return {key.strip().lower(): value.strip() for key, _, value in pairs}

    def _labels(self, count: int) -> list[str]:
        """In capitals and without ``-Ref``, as MNE has them."""
        pairs = [line.rpartition("=") for line in self.sections.get("channelmap", ())]
        named = {int(number): label.strip().upper() for label, _, number in pairs}
        if not 0 < count < 2**16 or len(named) < len(pairs) or named.keys() - range(1, count + 1):
            raise ValueError("its channel map does not match its number of channels")
        return [named.get(n + 1, "").removesuffix("-REF") for n in range(count)]

    def _clock(self, total: int) -> Clock:
        """A clip keeps the sample times of the whole recording, so some may lie past its end."""
        stated = {int(at): float(time) for at, time in self._settings("sampletimes").items()}
        firsts = sorted(at for at in stated if 0 <= at < total)
        if not firsts or firsts[0]:
            stated[0] = stated[firsts[0]] - firsts[0] / self.sfreq if firsts else 0
            firsts.insert(0, 0)
        times = np.array([stated[at] for at in firsts])
        times[1:] += _DAY * np.cumsum(np.diff(times) < -_DAY / 2)
        # The times are rounded to milliseconds.
        return Clock(np.diff([*firsts, total]), times, self.sfreq, 0.75 + self.sfreq / 1000)

    def read(self, start: int, stop: int, picks: list[int]) -> Block:
        return read_frames(self.data, self._first, self.dtype, len(self.channels), start, stop)[
            picks
        ]

    def annotations(self) -> Events:
        rows = [line.split(",", 4) for line in self.sections.get("comments", ())]
        if any(len(row) < 5 for row in rows):
            raise ValueError("a line of its [Comments] has fewer than five fields")
        return Events([Event(float(r[0]), float(r[1]), r[4], recorded_code(r[4])) for r in rows])


def _sections(path: Path) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    current: list[str] = []
    for line in filter(None, map(str.strip, read_lines(path))):
        if title := re.fullmatch(r"\[(.+)\]", line):
            current = sections.setdefault(title[1].lower(), [])
        else:
            current.append(line)
    return sections


def _start(day: str, time: str) -> datetime | None:
    clock = re.sub(r"^(\d+)[.:](\d+)[.:](\d+).*", r"\1:\2:\3", time)
    half = re.search(r"(?i)([ap])\.?m\.?$", time)
    for form in _DAYS:
        with suppress(ValueError):
            found = datetime.strptime(f"{day} {clock}", f"{form} %H:%M:%S")
            hour = found.hour % 12 + 12 * (half[1] in "Pp") if half else found.hour
            return found.replace(hour=hour)
    return None
