"""The sample lines of an EyeLink ASC file, and the declarations that say what is in them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from bidsforge.findings import BidsforgeError
from bidsforge.modalities.gaze.grid import Samples

EYES = {"LEFT": "left", "RIGHT": "right"}
GAZE_COLUMNS = ("x_coordinate", "y_coordinate", "pupil_size")
_SPACES = ("GAZE", "HREF", "PUPIL")
#: What each keyword of a SAMPLES line adds, in the order of the columns. VEL is for each eye.
_OPTIONAL = {
    "VEL": ("x_velocity", "y_velocity"),
    "RES": ("x_resolution", "y_resolution"),
    "INPUT": ("input",),
    "HTARGET": ("target_x", "target_y", "target_distance"),
}
_FLAGS = re.compile(r"[.A-Z]{3,}")
_RATES = (25.0, 4000.0)

Column = tuple[str | None, str]


@dataclass(frozen=True)
class Layout:
    """What the lines that open a recording span declare."""

    eyes: tuple[str, ...] = ()
    sfreq: float | None = None
    space: str = "GAZE"
    pupil: str | None = None
    options: tuple[str, ...] = ()
    is_open: bool = False

    def after(self, words: Sequence[str]) -> Layout:
        """The layout that holds after a line of these words."""
        keyword, rest = words[0], words[1:]
        eyes = tuple(eye for word, eye in EYES.items() if word in rest)
        if keyword == "START":
            return replace(self, eyes=eyes, is_open=True)
        if keyword == "END":
            return replace(self, is_open=False)
        if keyword == "PUPIL" and rest:
            return replace(self, pupil={"AREA": "area", "DIAMETER": "diameter"}.get(rest[0]))
        if keyword == "EVENTS":
            return replace(self, sfreq=_rate(rest) or self.sfreq)
        if keyword == "SAMPLES":
            space = next((word for word in rest if word in _SPACES), self.space)
            options = tuple(word for word in _OPTIONAL if word in rest)
            sfreq = _rate(rest) or self.sfreq
            return Layout(eyes or self.eyes, sfreq, space, self.pupil, options, is_open=True)
        return self

    def columns(self) -> list[Column]:
        """The numbers after the timestamp, each with its eye, or None where it is for both."""
        columns: list[Column] = [(eye, name) for eye in self.eyes for name in GAZE_COLUMNS]
        for option in self.options:
            owners = self.eyes if option == "VEL" else (None,)
            columns += [(eye, name) for eye in owners for name in _OPTIONAL[option]]
        return columns

    def fitted(self, count: int) -> list[Column] | None:
        """The columns of a line with ``count`` numbers; None if even the gaze is not all there."""
        # edf2asc declares a head target even where none was tracked.
        untracked = replace(self, options=tuple(o for o in self.options if o != "HTARGET"))
        for columns in (self.columns(), untracked.columns()):
            if len(columns) == count:
                return columns
        gaze = replace(self, options=()).columns()
        return gaze if count >= len(gaze) else None


def _rate(words: Sequence[str]) -> float | None:
    match = re.search(r"\bRATE ([0-9]+(?:\.[0-9]+)?)( |$)", " ".join(words).replace(",", "."))
    return float(match[1]) if match and _RATES[0] <= float(match[1]) <= _RATES[1] else None


@dataclass(frozen=True)
class SampleLines:
    """Consecutive sample lines of one span; ``line`` is the number of the first."""

    texts: Sequence[str]
    line: int
    layout: Layout
    path: Path

    def blocks(self, eyes: Sequence[str], names: Sequence[str]) -> Iterator[tuple[str, Samples]]:
        """The timestamp and the columns ``names``, for each of ``eyes`` that this span has."""
        line = self.line
        for _, group in groupby((text.replace(",", ".").split() for text in self.texts), key=len):
            rows = list(group)
            positions = self.positions(rows[0], line)
            cells = list(zip(*rows, strict=True))
            times = self._numbers(cells[0], line)
            for eye in (eye for eye in eyes if eye in self.layout.eyes):
                block = np.full((len(rows), 1 + len(names)), np.nan)
                block[:, 0] = times
                for index, name in enumerate(names, 1):
                    if position := positions.get((eye, name)) or positions.get((None, name)):
                        block[:, index] = self._numbers(cells[position], line)
                yield eye, block
            line += len(rows)

    def positions(self, words: Sequence[str], line: int) -> dict[Column, int]:
        """Where each column stands in a line of these words."""
        numbers = number_positions(words)
        if (columns := self.layout.fitted(len(numbers))) is None:
            wanted = len(self.layout.columns())
            raise self._damaged(f"has {len(numbers)} values, where {wanted} were declared", line)
        return dict(zip(columns, numbers, strict=False))

    def _numbers(self, cells: Sequence[str], line: int) -> Samples:
        try:
            known = ["nan" if cell == "." else cell for cell in cells] if "." in cells else cells
            return np.fromiter(map(float, known), np.float64, len(cells))
        except ValueError:
            index = next(n for n, cell in enumerate(cells) if cell != "." and number(cell) is None)
            raise self._damaged("has a value that is not a number", line + index) from None

    def _damaged(self, problem: str, line: int) -> BidsforgeError:
        fix = "Export the file again with edf2asc."
        return BidsforgeError("eye.damaged", f"This sample {problem}.", fix, self.path, row=line)


def number_positions(words: Sequence[str]) -> list[int]:
    """The values after the timestamp; warning flags such as ``I.C`` stand among them."""
    return [n for n, word in enumerate(words) if n and not _FLAGS.fullmatch(word)]


def number(word: str) -> float | None:
    """None for the dot that marks a missing value, and for anything else that is no number."""
    try:
        value = float(word.replace(",", "."))
    except ValueError:
        return None
    return value if abs(value) < 1e15 else None
