"""The logs of pulse, breathing and ECG that CMRR's multiband sequences store as DICOM."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import Finding, plural, unreadable
from bidsforge.modalities.images.scan import Scan, person_in
from bidsforge.modalities.images.sidecar import identifiers, parse_day
from bidsforge.modalities.physio import Physio, PhysioHeader
from bidsforge.model import PRIVATE, Recording

Ticks = NDArray[np.int64]
Values = NDArray[np.float64]
#: Seconds. The scanner counts these from midnight.
_TICK = 0.0025
_TICKS_A_DAY = round(24 * 3600 / _TICK)
# Each log has a block of its own: its length, the length of its name, and its name.
_BLOCK = re.compile(rb"(.{4}).\0\0\0[ -~]+?_(Info|PULS|RESP|ECG|EXT\d?)\.log", re.DOTALL)
_BLOCK_HEAD = 1024
_SAMPLE = re.compile(r"(?m)^ *(\d+) +([A-Z]\w*) +(-?\d+)((?: +\w+)*) *\r?\n")
_SLICE = re.compile(r"(?m)^ *(\d+) +\d+ +(\d+) +\d+(?: +\d+)? *\r?\n")
_LABELS = {"PULS": "cardiac", "RESP": "respiratory", "ECG": "ecg", "EXT": "external"}
_DESCRIPTIONS = {
    "PULS": "The pulse oximeter's signal.",
    "RESP": "The breathing belt's signal.",
    "ECG": "A lead of the electrocardiogram.",
    "EXT": "The scanner's external input, which is logged only while it is high.",
}


def physio_scans(path: Path, fields: Mapping[str, str], name: str) -> Iterator[Scan]:
    """One for each log in the file that has samples."""
    logs, day = _logs(path), parse_day(fields.get("SeriesDate", ""))
    if not (volumes := _volume_ticks(logs.get("Info", ""))):
        return
    for kind in (kind for kind, text in logs.items() if kind != "Info" and _SAMPLE.search(text)):
        yield Scan(
            PhysioSource(path, kind, identifiers(fields)),
            path,
            f"{name} ({kind} log)",
            fields.get("SeriesInstanceUID", name),
            fields,
            (0, 0, 0),
            0,
            moment=day and day + timedelta(seconds=volumes[0] * _TICK),
            person=person_in(fields),
            suffix="physio",
            entities={"recording": _LABELS.get(kind, kind.lower())},
        )


@dataclass(frozen=True)
class PhysioSource:
    path: Path
    kind: str
    identifiers: frozenset[str] = field(metadata=PRIVATE)

    def open(self) -> PhysioLog:
        return PhysioLog(self)


class PhysioLog(Physio):
    """Its ticks jitter and have gaps, so each place of a regular grid takes the nearest sample."""

    def __init__(self, source: PhysioSource) -> None:
        self.source, self.files, self.identifiers = source, [source.path], source.identifiers
        self._kind = source.kind.rstrip("0123456789")

    @cached_property
    def _texts(self) -> tuple[str, str]:
        logs = _logs(self.source.path)
        return logs[self.source.kind], logs["Info"]

    @cached_property
    def _table(self) -> tuple[Ticks, int, dict[str, Values]]:
        """The grid, in ticks from the first volume, its step, and the columns."""
        text, volumes = self._texts[0], np.array(_volume_ticks(self._texts[1]))
        if not (stated := re.search(r"SampleTime *= *([1-9]\d*)", text)):
            raise unreadable(self.source.path, "physiological log", "it states no SampleTime")
        step, (times, channels, values, marks) = int(stated[1]), np.array(_SAMPLE.findall(text)).T
        ticks, volumes = (_since(each.astype(np.int64), volumes[0]) for each in (times, volumes))
        grid = np.arange(ticks.min(), ticks.max() + step / 2, step).astype(np.int64)
        columns, names = {}, sorted(set(channels))
        for name in names:
            own, column = channels == name, name.lower() if names[1:] else _LABELS[self._kind]
            columns[column] = self._on_grid(grid, step, ticks[own], values[own].astype(float))
        columns["trigger"] = _flags(grid, step, volumes)
        for mark in sorted(set(" ".join(marks).split())):
            columns[mark.lower()] = _flags(grid, step, ticks[np.char.find(marks, mark) >= 0])
        return grid, step, columns

    def _on_grid(
        self,
        grid: Ticks,
        step: int,
        ticks: Ticks,
        values: Values,
    ) -> Values:
        order = np.argsort(ticks, kind="stable")
        # Halfway always rounds up; to the even one, every second sample would be lost.
        nearest = order[(np.interp(grid, ticks[order], np.arange(len(ticks))) + 0.5).astype(int)]
        is_logged = abs(ticks[nearest] - grid) <= (step / 2 if self._kind == "EXT" else step - 1)
        return np.where(is_logged, values[nearest], 0 if self._kind == "EXT" else np.nan)

    def read_header(self) -> PhysioHeader:
        grid, step, columns = self._table
        signal = {"Description": _DESCRIPTIONS[self._kind], "Units": "arbitrary"}
        mark = {"Description": "1 where the scanner detected this kind of peak or trigger."}
        described = {name: mark if name.endswith("trigger") else signal for name in columns}
        described["trigger"] = {"Description": "1 at the start of each volume."}
        return PhysioHeader(described, 1 / (step * _TICK), float(grid[0]) * _TICK)

    def blocks(self) -> Iterator[Values]:
        yield np.column_stack(list(self._table[2].values()))

    def extras(self, recording: Recording) -> Iterator[Finding]:
        (text, info), grid = self._texts, self._table[0]
        volumes = _volume_ticks(info)
        planned = re.search(r"NumVolumes *= *(\d+)", info)
        is_short = self._kind != "EXT" and grid[-1] < (volumes[-1] - volumes[0]) % _TICKS_A_DAY
        is_cut = bool(text.rpartition("\n")[2].strip())
        if is_short or is_cut or (planned and len(volumes) < int(planned[1])):
            yield Finding.warning(
                "dicom.physio-short",
                f"The log ends early, {grid[-1] * _TICK:g} s after the first volume. It times "
                f"{plural(len(volumes), 'volume')} of {planned[1] if planned else 'its run'}.",
                "If the run was not stopped then, export the log again.",
            )


def _logs(path: Path) -> dict[str, str]:
    data, logs = path.read_bytes(), {}
    for end in re.finditer(rb"\.log", data):
        begin = max(end.end() - 200, 0)
        if block := _BLOCK.search(data, begin, end.end()):
            start, size = block.start() + _BLOCK_HEAD, int.from_bytes(block[1], "little")
            logs[block[2].decode()] = data[start : start + size].decode("latin-1").rstrip("\0")
    return logs


def _volume_ticks(info: str) -> list[int]:
    """When each volume began. Slices are logged in the order of their acquisition."""
    starts: dict[str, int] = {}
    for volume, tick in _SLICE.findall(info):
        starts.setdefault(volume, int(tick))
    return list(starts.values())


def _since(ticks: Ticks, zero: int) -> Ticks:
    """Across midnight too."""
    return (ticks - zero + _TICKS_A_DAY // 2) % _TICKS_A_DAY - _TICKS_A_DAY // 2


def _flags(grid: Ticks, step: int, ticks: Ticks) -> Values:
    return np.isin(np.arange(len(grid)), np.rint((ticks - grid[0]) / step)).astype(float)
