"""The lines of an EyeLink ASC file that are not samples: events, messages and settings."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bidsforge.findings import BidsforgeError, Finding, listing, plural
from bidsforge.modalities.gaze.events import GazeEvent
from bidsforge.modalities.gaze.gaze import GazeLog
from bidsforge.modalities.gaze.messages import labelled_names
from bidsforge.readers.eyelink.samples import EYES, Layout, SampleLines, number, number_positions

_SIDES = {"L": "left", "R": "right"}
_MOVEMENTS = {
    "FIX": ("fixation", ("x", "y", "pupil_size")),
    "SACC": ("saccade", ("x", "y", "end_x", "end_y", "amplitude", "peak_velocity")),
    "BLINK": ("blink", ()),
}
_DECLARATIONS = ("START", "END", "PRESCALER", "VPRESCALER", "PUPIL", "EVENTS", "SAMPLES")
_TRACKER_NOTE = re.compile(
    r"(-?\d+ )?(![A-Z]|(VALIDATE|DRIFTCORRECT|RECCFG|ELCL\w+|THRESHOLDS|\w+_COORDS|TRACKER_TIME"
    r"|RETRACE_INTERVAL|CAMERA_LENS\w+|PUPIL_DATA_TYPE|ENVIRONMENT)\b)"
)
_VALIDATION = re.compile(
    r"!CAL VALIDATION (?P<type>H\w+) [LR]+ (?P<eye>LEFT|RIGHT) \w+ "
    r"ERROR (?P<mean>\S+) avg\. (?P<worst>\S+) max"
)
_CALIBRATION = re.compile(r">+ CALIBRATION \((?P<type>H\w+),.*FOR (?P<eye>LEFT|RIGHT)")
_COORDS = re.compile(r"(?:GAZE|DISPLAY)_COORDS(?: =)? (\S+) (\S+) (\S+) (\S+)")
#: Each keyword of a SAMPLES line: BIDS's coordinate system, the unit, and what x and y are.
_SPACES = {
    "GAZE": ("gaze-on-screen", "pixel", "position of the gaze on the screen"),
    "HREF": ("eye-in-head", "arbitrary", "head-referenced position, on a plane 15000 units away"),
    "PUPIL": ("custom", "arbitrary", "position of the pupil in the camera's image"),
}
_FURTHER = {
    "x_velocity": {"Description": "Horizontal velocity.", "Units": "deg/s"},
    "y_velocity": {"Description": "Vertical velocity.", "Units": "deg/s"},
    "x_resolution": {"Description": "Horizontal position units in a degree."},
    "y_resolution": {"Description": "Vertical position units in a degree."},
    "input": {"Description": "The tracker's digital input."},
    "target_x": {"Description": "The head target's x in the camera's image."},
    "target_y": {"Description": "The head target's y in the camera's image."},
    "target_distance": {"Description": "The head target's distance.", "Units": "mm"},
}


class LogReader:
    """Give it every line and run of samples in order, then call ``finish``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.events: list[GazeEvent] = []
        self.layouts: dict[Layout, None] = {}
        self.columns: set[str] = set()
        self.names: set[str] = set()
        self.calibrations: dict[str, dict[str, Any]] = defaultdict(dict)
        self.settings: dict[str, Any] = {}
        self.resolution: list[int] | None = None
        self.begun: dict[tuple[str, str], GazeEvent] = {}
        self.unread: list[int] = []
        self.undeclared: list[int] = []
        self.flagged = 0
        self.is_recording = False

    def samples(self, lines: SampleLines) -> None:
        self.layouts[lines.layout] = None
        words = lines.texts[0].split()
        positions = lines.positions(words, lines.line)
        self.columns.update(name for _, name in positions)
        if len(positions) < len(number_positions(words)) and not self.undeclared:
            self.undeclared.append(lines.line)
        self.flagged += sum(map(str.isupper, lines.texts))  # Only flags have letters.

    def line(self, text: str, line: int) -> None:
        words = text.split()
        keyword = words[0]
        if keyword in _DECLARATIONS:
            self.is_recording = {"START": True, "END": False}.get(keyword, self.is_recording)
            self._check_prescaler(words, line)
        elif match := _CALIBRATION.match(text):
            self._calibrated(EYES[match["eye"]], match["type"])
        # The preamble, and the indented numbers that go with a calibration, say nothing to keep.
        elif not (keyword.startswith("**") or text[0].isspace() or self._event(words)):
            self.unread.append(line)

    def _check_prescaler(self, words: Sequence[str], line: int) -> None:
        if words[0].endswith("PRESCALER") and words[1:] != ["1"]:
            raise BidsforgeError(
                "eye.unsupported",
                f"{words[0]} is not 1, so the values are scaled.",
                "Export the file again with a current edf2asc.",
                self.path,
                row=line,
            )

    def _event(self, words: Sequence[str]) -> bool:
        """Whether the line could be read."""
        keyword = words[0]
        if keyword[0] in "SE" and keyword[1:] in _MOVEMENTS:
            return self._movement(words)
        if len(words) < 2 or (time := number(words[1])) is None:
            return False
        if keyword == "MSG":
            self._message(time, " ".join(words[2:]))
            return True
        names = {"INPUT": ("value",), "BUTTON": ("button", "value")}.get(keyword)
        if names is None or len(words) < 2 + len(names):
            return False
        measures = dict(zip(names, map(number, words[2:]), strict=False))
        self.events.append(GazeEvent(time, keyword.lower(), measures=measures))
        return True

    def _movement(self, words: Sequence[str]) -> bool:
        kind, names = _MOVEMENTS[words[0][1:]]
        if len(words) < 3 or words[1] not in _SIDES or (start := number(words[2])) is None:
            return False
        eye = _SIDES[words[1]]
        if words[0][0] == "S":
            if unended := self.begun.get((kind, eye)):
                self.events.append(unended)
            self.begun[kind, eye] = GazeEvent(start, kind, None, eye)
            return True
        if len(words) < 5 + len(names) or (length := number(words[4])) is None or length < 0:
            return False
        self.begun.pop((kind, eye), None)
        measures = dict(zip(names, map(number, words[5:]), strict=False))
        self.events.append(GazeEvent(start, kind, length / 1000, eye, measures=measures))
        return True

    def _message(self, time: float, text: str) -> None:
        is_note = bool(_TRACKER_NOTE.match(text))
        self.events.append(GazeEvent(time, "tracker" if is_note else "message", message=text))
        self.names |= labelled_names(text)
        if match := _VALIDATION.match(text):
            errors = {"AverageCalibrationError": "mean", "MaximalCalibrationError": "worst"}
            self.calibrations[EYES[match["eye"]]] |= {
                "CalibrationType": match["type"],
                **{k: e for k, group in errors.items() if (e := number(match[group])) is not None},
            }
        elif match := _COORDS.match(text):
            self.resolution = _resolution(match.groups()) or self.resolution
        elif text.startswith("ELCL_PROC "):
            self.settings["PupilFitMethod"] = "ellipse" if "ELLIPSE" in text else "centre-of-mass"
        elif text.startswith("RECCFG "):
            self.settings["EyeTrackingMethod"] = "P-CR" if " CR " in text else "pupil only"

    def _calibrated(self, eye: str, kind: str) -> None:
        """The errors of an earlier calibration do not hold for this one."""
        count = self.calibrations[eye].get("CalibrationCount", 0) + 1
        self.calibrations[eye] = {"CalibrationCount": count, "CalibrationType": kind}

    def finish(self, device: dict[str, str], private_words: frozenset[str]) -> GazeLog:
        sfreq, space, pupil = map(self._one, ("sfreq", "space", "pupil"))
        system, unit, meaning = _SPACES[space]
        common = {"SampleCoordinateSystem": system, **device, **self.settings}
        size = f"The pupil's {pupil or 'area or diameter (the file does not say which)'}"
        screen = {"ScreenResolution": self.resolution} if self.resolution else {}
        return GazeLog(
            eyes={
                eye: {**common, **self.calibrations[eye]}
                for eye in EYES.values()
                if any(eye in layout.eyes for layout in self.layouts)
            },
            columns={
                "x_coordinate": {"Description": f"The horizontal {meaning}.", "Units": unit},
                "y_coordinate": {"Description": f"The vertical {meaning}.", "Units": unit},
                "pupil_size": {
                    "Description": f"{size}; 0 where it was lost.",
                    "Units": "arbitrary",
                },
                **{name: entry for name, entry in _FURTHER.items() if name in self.columns},
            },
            sfreq=sfreq,
            time_unit="ms",
            events=[*self.events, *self.begun.values()],
            screen={"ScreenOrigin": ["top", "left"], **screen} if space == "GAZE" else {},
            private_words=private_words | self.names,
            findings=list(self._findings()),
        )

    def _one(self, setting: str) -> Any:
        values = list(dict.fromkeys(getattr(layout, setting) for layout in self.layouts))
        if len(values) > 1:
            what = {"sfreq": "sampling rate", "space": "coordinates", "pupil": "pupil measure"}
            raise BidsforgeError(
                "eye.unsupported",
                f"Its recording spans differ in their {what[setting]}: {listing(values)}.",
                "Split the file at the START line where that changes.",
                self.path,
            )
        return values[0]

    def _findings(self) -> Iterator[Finding]:
        if self.unread:
            message = f"{plural(len(self.unread), 'line')} not understood, and left out."
            fix = f"Look at line {listing(self.unread, 5)}."
            yield Finding.warning("eye.lines-unread", message, fix, self.path, row=self.unread[0])
        for line in self.undeclared:
            message = "Samples have other columns than declared; only gaze and pupil were kept."
            fix = "Export the file again with edf2asc if you need the rest."
            yield Finding.warning("eye.columns-unread", message, fix, self.path, row=line)
        if self.flagged:
            message = (
                f"The tracker's warning flags on {plural(self.flagged, 'sample')} are left out."
            )
            yield Finding.info("eye.flags-dropped", message, "The samples are kept.", self.path)
        if self.is_recording:
            message = "The last recording span has no END line, so the file may be cut short."
            fix = "Every whole sample was converted; check that the file was copied whole."
            yield Finding.warning("eye.unfinished", message, fix, self.path)


def _resolution(corners: Sequence[str]) -> list[int] | None:
    left, top, right, bottom = map(number, corners)
    if left is None or top is None or right is None or bottom is None:
        return None
    # The far corner should be the last pixel, but many programs give the count; screens are even.
    sizes = [round(right - left), round(bottom - top)]
    return [size + size % 2 for size in sizes] if min(sizes) > 0 else None
