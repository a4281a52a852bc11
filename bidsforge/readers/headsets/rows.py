"""A signal with a row of text for each sample, and a time stamp and markers beside it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import unreadable
from bidsforge.modalities.ephys.recorded_events import recorded_code
from bidsforge.modalities.ephys.signal import Block, Signal
from bidsforge.modalities.sample_columns import Pauses, seam_events
from bidsforge.model import Event, Events
from bidsforge.tables.number_text import Line, NumberText, as_number

_NAMED_TIME = re.compile(r"(\d{4})-(\d\d)-(\d\d)[-_](\d\d)[-.](\d\d)[-.](\d\d)")
# Seconds since 1970, from 2001 to 2096. A computer's uptime is less, and milliseconds are more.
UNIX_SECONDS = (1e9, 4e9)


@dataclass(frozen=True)
class Survey:
    """One pass over the rows: the columns of ``timing`` whole, and of all others the range."""

    timing: NDArray[np.float64]
    lowest: dict[int, float]
    highest: dict[int, float]
    marks: list[tuple[int, int, str]]


class Rows(Signal):
    """A subclass says which columns hold what. ``columns`` are those of the header's channels."""

    kind: str
    text: NumberText
    columns: Sequence[int]
    pauses: Pauses
    timing_columns: Sequence[int]
    marker_columns: Sequence[int]
    other_columns: Sequence[int] = ()

    def set_start(self, stamp: float | None) -> None:
        """By the first row's stamp in seconds, or else by the name that the file was given."""
        if stamp and UNIX_SECONDS[0] < stamp < UNIX_SECONDS[1]:
            self.start, self.zone = datetime.fromtimestamp(stamp, UTC).replace(tzinfo=None), UTC
        elif named := _NAMED_TIME.search(self.text.path.name):
            with suppress(ValueError):
                self.start = datetime.strptime(" ".join(named.groups()), "%Y %m %d %H %M %S")

    @cached_property
    def survey(self) -> Survey:
        count, others = len(self.timing_columns), self.other_columns
        timing, ends, marks, done = [], [], [], 0
        for piece in self.text.pieces():
            block = self.text.numbers(piece, [*self.timing_columns, *others])
            timing.append(block[:, :count].copy())
            ends += [np.fmin.reduce(block[:, count:]), np.fmax.reduce(block[:, count:])]
            marks += [(column, done + row, text) for column, row, text in self._marks(piece)]
            done += len(piece)
        if not done:
            raise unreadable(self.text.path, self.kind, "it holds no samples")
        lowest = dict(zip(others, np.fmin.reduce(ends).tolist(), strict=True))
        highest = dict(zip(others, np.fmax.reduce(ends).tolist(), strict=True))
        return Survey(np.concatenate(timing), lowest, highest, sorted(marks))

    def _marks(self, piece: Sequence[Line]) -> Iterator[tuple[int, int, str]]:
        for row, line in enumerate(piece) if self.marker_columns else ():
            cells = self.text.cells(line)
            for column in self.marker_columns:
                if (cell := cells[column]) not in ("0", "0.0") and (text := _marker_text(cell)):
                    yield column, row, text

    def blocks(self, picks: Sequence[int]) -> Iterator[Block]:
        self.header  # noqa: B018
        return (block.T for block in self.text.blocks([self.columns[pick] for pick in picks]))

    def markers(self) -> Events:
        """A marker that is held over several rows is one event."""
        sfreq, marks = self.header.sfreq, self.survey.marks
        present, rows = set(marks), []
        for column, row, text in marks:
            if (column, row - 1, text) not in present:
                length = 1
                while (column, row + length, text) in present:
                    length += 1
                duration = length / sfreq if length > 1 else 0.0
                rows.append(Event(row / sfreq, duration, text, recorded_code(text)))
        return Events(rows) + seam_events(self.pauses, sfreq)


def _marker_text(cell: str) -> str:
    """Empty where there is no marker. muse-lsl can write one as a list, such as ``[2]``."""
    text = cell.strip("[]'\" ")
    if (value := as_number(text)) is None:
        return text
    return f"{value:.15g}" if np.nan_to_num(value) else ""
