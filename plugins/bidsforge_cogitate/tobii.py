"""The Tobii tables of site F: gaze samples, with the codes as rows of their own among them."""

from __future__ import annotations

import csv
import math
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf

_TIME, _DEVICE_TIME, _CODE = "system_time_stamp", "device_time_stamp", "Triggers"
_SCREEN = (
    "DistanceToScreen",
    "ScreenWidthCm",
    "ScreenHeightCm",
    "ScreenWidthPix",
    "ScreenHeightPix",
)
_PREFIXES = {"left": "L_", "right": "R_"}
_REQUIRED = (_TIME, _DEVICE_TIME, _CODE, *_SCREEN, "L_x", "L_y", "R_x", "R_y")
_BLOCK_ROWS = 10_000

Row = dict[str, str]


class TobiiGaze(bf.Gaze):
    """Streamed rather than read with ``read_table``: a run has over a million cells."""

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, [path]

    def read_log(self) -> bf.GazeLog:
        times, events = array("d"), []
        first: tuple[int, Row] | None = None
        for line, row in self._rows():
            time = self._number(row, _TIME, line)
            if _is_sample(row):
                times.append(time)
                first = first or (line, row)
            if not _is_missing(row[_CODE]) and math.isfinite(time):
                events.append(bf.GazeEvent(time, "message", message=row[_CODE].removesuffix(".0")))
        if first is None:
            raise bf.no_gaze_samples(self.path)
        device = {"Manufacturer": "Tobii", "SampleCoordinateSystem": "gaze-on-screen"}
        return bf.GazeLog(
            eyes=dict.fromkeys(_PREFIXES, device),
            columns=_columns(has_pupil={"L_pupil", "R_pupil"} <= first[1].keys()),
            sfreq=self._rate(np.diff(times)),
            time_unit="us",
            events=events,
            screen=self._screen(*first),
        )

    def _rate(self, steps: NDArray[np.float64]) -> float:
        """Measured, as the table does not state it, and the tracker is not exactly at 90 Hz."""
        steps = steps[np.isfinite(steps)]
        usual = float(np.median(steps)) if steps.size else 0.0
        steady = steps[(steps > usual / 2) & (steps < usual * 1.5)]
        if not (steady.size and 500 < usual < 50_000):
            raise bf.unreadable(self.path, "Tobii", f"its {_TIME} does not step in microseconds")
        return round(1e6 / float(steady.mean()), 5)

    def _screen(self, line: int, row: Row) -> bf.Json:
        values = [self._number(row, column, line) for column in _SCREEN]
        if not all(0 < value < 1e5 for value in values):
            raise bf.unreadable(self.path, "Tobii", "it does not give the screen's measures")
        distance, width, height, *pixels = values
        return {
            "ScreenDistance": round(distance / 100, 4),
            "ScreenOrigin": ["top", "left"],
            "ScreenResolution": [round(count) for count in pixels],
            "ScreenSize": [round(width / 100, 4), round(height / 100, 4)],
        }

    def blocks(self, eyes: Sequence[str]) -> Iterator[tuple[str, NDArray[np.float64]]]:
        names = ("x", "y", "pupil")[: len(self.log.columns)]
        samples = ((line, row) for line, row in self._rows() if _is_sample(row))
        while rows := list(islice(samples, _BLOCK_ROWS)):
            for eye in eyes:
                columns = (_TIME, *(_PREFIXES[eye] + name for name in names))
                block = np.array([[self._number(r, c, line) for c in columns] for line, r in rows])
                # Fractions of the screen, to pixels as EyeLink has them.
                block[:, 1:3] = np.round(block[:, 1:3] * self.log.screen["ScreenResolution"], 4)
                yield eye, block

    def _rows(self) -> Iterator[tuple[int, Row]]:
        lines = bf.text_lines(self.path)
        header = next((line for line in lines if line.strip()), "")
        delimiter = max(",;\t", key=header.count)
        reader = csv.reader(chain([header], lines), delimiter=delimiter)
        try:
            spelled = {name.lower(): name for name in (*_REQUIRED, "L_pupil", "R_pupil")}
            names = [spelled.get(name.strip().lower(), name) for name in next(reader, [])]
            if absent := [name for name in _REQUIRED if name not in names]:
                raise bf.unreadable(self.path, "Tobii", f"it lacks {bf.listing(absent, 3)}")
            for cells in (cells for cells in reader if "".join(cells).strip()):
                if len(cells) != len(names):
                    problem = f"has {len(cells)} cells, and the header {len(names)}"
                    raise self._damaged(problem, reader.line_num)
                yield reader.line_num, dict(zip(names, map(str.strip, cells), strict=True))
        except csv.Error as error:
            raise self._damaged(f"cannot be read ({error})", reader.line_num) from None

    def _number(self, row: Row, column: str, line: int) -> float:
        try:
            return float(row[column].replace(",", ".") or "nan")
        except ValueError:
            raise self._damaged(f"has no number under {column}", line) from None

    def _damaged(self, problem: str, line: int) -> bf.BidsforgeError:
        fix = "Copy the file again."
        return bf.BidsforgeError("eye.damaged", f"This row {problem}.", fix, self.path, row=line)


def _is_missing(cell: str) -> bool:
    return cell.lower() in ("", "nan")


def _is_sample(row: Row) -> bool:
    return not _is_missing(row[_DEVICE_TIME])


def _columns(*, has_pupil: bool) -> dict[str, bf.Json]:
    position = "position of the gaze on the screen."
    pupil = {"pupil_size": {"Description": "The pupil's diameter.", "Units": "mm"}}
    return {
        "x_coordinate": {"Description": f"The horizontal {position}", "Units": "pixel"},
        "y_coordinate": {"Description": f"The vertical {position}", "Units": "pixel"},
        **(pupil if has_pupil else {}),
    }
