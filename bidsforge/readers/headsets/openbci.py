"""The text that OpenBCI's GUI records. From version 5 on, a row names the columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import BidsforgeError, Finding, listing, unreadable, withheld
from bidsforge.modalities.ephys.channel_facts import unique_names
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.physio import Physio, PhysioHeader
from bidsforge.modalities.sample_columns import rate_and_pauses
from bidsforge.model import Channel, Recording
from bidsforge.readers.headsets.rows import UNIX_SECONDS, Rows
from bidsforge.tables.number_text import (
    Line,
    NumberText,
    as_number,
    cells_of,
    delimiter_of,
    filled_lines,
)

_INDEX, _STAMP, _CLOCK = "Sample Index", "Timestamp", "Timestamp (Formatted)"
_MARKER, _ELECTRODE = "Marker Channel", "EXG Channel"
# The electrodes among so many columns, of which three may be the accelerometer's.
_COUNT_BY_WIDTH = {count + extra: count for count in (4, 8, 16) for extra in (0, 3)}
# Rows are stamped as they arrive, in bursts that can be half a second apart.
_LEAST_PAUSE = 0.6


class OpenBciFile(Rows):
    kind = "OpenBCI"

    def __init__(self, path: Path, sfreq: float | None = None, count: int | None = None) -> None:
        self.files = (path,)
        head = list(islice(filled_lines(path), 40))
        comments = "".join(text for _, text in head if text.lstrip('"').startswith("%"))
        rows = [line for line in head if not line[1].lstrip('"').startswith("%")]
        if len(rows) < 2:
            raise unreadable(path, self.kind, "it holds no samples")
        if re.match(r"\d+, -?\d+,\d", rows[1][1]):
            raise unreadable(path, self.kind, "it has commas both in numbers and between them")
        self.sfreq = sfreq or _stated(comments, "Sample Rate") or _no_rate(path)
        self.board = next(iter(re.findall(r"%Board = \S*?(Cyton|Ganglion)", comments)), "")
        self._find_columns(rows, count or int(_stated(comments, "Number of channels") or 0))
        stamps = self.text.numbers(rows[1:2], self.timing_columns)[0, 1:]
        self.per_second = 1000 if (stamps > UNIX_SECONDS[1]).any() else 1
        first = next(line for line in rows if line[0] >= self.text.first)
        stamps = self.text.numbers([first], self.timing_columns)[0, 1:] / self.per_second
        self.set_start(next(iter(stamps.tolist()), None))

    def _find_columns(self, rows: Sequence[Line], count: int) -> None:
        path, delimiter = self.files[0], delimiter_of(rows[1][1])
        first, second = (cells_of(text.rstrip(" ,;\t\n"), delimiter) for _, text in rows[:2])
        is_named = _INDEX in first
        self.names = first if is_named else _unstated_names(path, second, count)
        # Files that were carried over to version 5 have a row of zeros in place of the names.
        is_heading = is_named or (_STAMP in self.names and not any(map(as_number, first)))
        self.text = NumberText(path, rows[is_heading][0], delimiter, len(self.names))
        named = list(enumerate(self.names))
        self.timing_columns = [self.names.index(n) for n in (_INDEX, _STAMP) if n in self.names]
        # Version 5 has its markers after the stamp, under the name of any unused column.
        self.marker_columns = [
            n
            for n, name in named
            if name == _MARKER or (name == "Other" and self.names[n - 1] == _STAMP)
        ]
        self.electrodes = [n for n, name in named if name.startswith(_ELECTRODE)]
        if not self.electrodes:
            raise unreadable(path, self.kind, f"no column is named '{_ELECTRODE}'")
        taken = {*self.timing_columns, *self.marker_columns, *self.electrodes}
        self.other_columns = [n for n, name in named if n not in taken and name != _CLOCK]

    def read_header(self) -> Header:
        survey, names = self.survey, unique_names(self.names)
        varying = [n for n in self.other_columns if survey.lowest[n] < survey.highest[n]]
        # Unless the board is set to read its pins, their columns hold the accelerometer's bytes.
        pins = {n: "MISC" for n in varying if names[n].startswith("Analog")} | {
            n: "TRIG"
            for n in varying
            if names[n].startswith("Digital") and (survey.lowest[n], survey.highest[n]) == (0, 1)
        }
        self.columns = [*self.electrodes, *sorted(pins)]
        self.auxiliary = {n: names[n] for n in varying if n not in pins}
        constant = [self.names[n] for n in self.other_columns if n not in varying]
        left_out = ["each row's index and time"]
        left_out += [f"the columns that never change ({listing(constant, 3)})"] if constant else []
        channels = [
            Channel(names[n], pins.get(n, "EEG"), None if n in pins else "µV") for n in self.columns
        ]
        model = {"ManufacturersModelName": self.board} if self.board else {}
        return Header(
            channels,
            self.sfreq,
            len(survey.timing),
            "float64",
            sidecar={"Manufacturer": "OpenBCI", **model},
            shortfall=self.text.count()[1],
            findings=[*self._find_pauses(), withheld(left_out)],
        )

    def _find_pauses(self) -> list[Finding]:
        """The index shows each lost packet, and the stamps how long a longer pause was."""
        index, *stamps = self.survey.timing.T
        is_ganglion = len(self.electrodes) == 4
        lost = _lost_samples(index, is_ganglion)
        self.pauses = {row: count and count / self.sfreq for row, count in lost.items()}
        if not stamps:
            return []
        measured, pauses = rate_and_pauses(stamps[0] / self.per_second, _LEAST_PAUSE)
        self.pauses = {**self.pauses, **pauses}
        if not measured or abs(measured / self.sfreq - 1) < 0.03:
            return []
        message = f"The rate is {self.sfreq:g} Hz, and the time stamps give {measured:.5g} Hz."
        fix = "Samples may be missing throughout. If the rate is wrong, set sampling_frequency."
        return [Finding.warning("signal.rate-doubtful", message, fix)]

    def extras(self, recording: Recording) -> Iterable[Recording | Finding]:
        yield from self.header.findings
        if self.auxiliary:
            source = _Auxiliary(self.text, self.auxiliary, self.sfreq)
            yield Recording(source, recording.name.replace(recording="aux"))


@dataclass(frozen=True)
class _Auxiliary(Physio):
    """The accelerometer, and other columns that are not the board's inputs."""

    text: NumberText
    names: dict[int, str]
    sfreq: float

    def read_header(self) -> PhysioHeader:
        columns = {
            name: {
                "Description": f"{name}, as recorded.",
                "Units": "g" if "Accel" in name else "n/a",
            }
            for name in self.names.values()
        }
        return PhysioHeader(columns, self.sfreq, sidecar={"Manufacturer": "OpenBCI"})

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        return self.text.blocks(list(self.names))


def _stated(comments: str, key: str) -> float | None:
    found = re.search(rf"{key} = ([0-9]+(?:\.[0-9]+)?)", comments)
    return float(found[1]) if found else None


def _no_rate(path: Path) -> float:
    fix = "Set sampling_frequency, as in --set sampling_frequency=250."
    raise BidsforgeError("signal.rate-unknown", "The file states no rate.", fix, path)


def _unstated_names(path: Path, cells: Sequence[str], count: int) -> list[str]:
    """Before version 5: the index, the electrodes, other values, then the time in either form."""
    times: list[str] = []
    for cell in reversed(cells[1:]):
        if ":" not in cell and (as_number(cell) or 0) < UNIX_SECONDS[0]:
            break
        times.insert(0, _CLOCK if ":" in cell else _STAMP)
    width = len(cells) - 1 - len(times)
    count = count or _COUNT_BY_WIDTH.get(width, 0)
    if not 0 < count <= width:
        message = f"The file does not say which of its {width} columns of values are electrodes."
        fix = "Set reader.channel_count to their number."
        raise BidsforgeError("openbci.columns", message, fix, path)
    electrodes = [f"{_ELECTRODE} {n}" for n in range(count)]
    return [_INDEX, *electrodes, *(f"Aux Channel {n}" for n in range(width - count)), *times]


def _lost_samples(index: NDArray[np.float64], is_ganglion: bool) -> dict[int, float | None]:
    """By the row that follows them; None where their number cannot be told.

    A Cyton counts to 255, in steps of two with a Daisy. A Ganglion's count depends on its firmware:
    it may give two rows one number, and starts again after a hundred or two.
    """
    steps = np.diff(np.nan_to_num(index))
    if not (steps > 0).any():
        return {}
    usual = float(np.median(steps[steps > 0]))
    if not is_ganglion:
        steps = steps % 256
        rows = np.flatnonzero(steps > usual)
        return {int(row) + 1: float(steps[row] / usual - 1) for row in rows}
    # A step that comes with nearly every round of the count is part of it.
    moves = list(zip(index[:-1].tolist(), index[1:].tolist(), strict=True))
    odd = np.flatnonzero((steps > usual) | (steps < 0)).tolist()
    rounds, counts = np.count_nonzero(steps < 0), Counter(moves[row] for row in odd)
    is_regular = {m: n > rounds / 2 and (n > 1 or m[1] < m[0]) for m, n in counts.items()}
    return {row + 1: None for row in odd if not is_regular[moves[row]]}
