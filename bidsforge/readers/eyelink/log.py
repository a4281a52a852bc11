"""The lines of an EyeLink ASC file that are not samples: events, messages and settings."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from bidsforge.findings import BidsforgeError, Finding, listing, plural
from bidsforge.modalities.gaze.events import GazeEvent
from bidsforge.modalities.gaze.gaze import GazeLog
from bidsforge.privacy.shapes import labelled_words
from bidsforge.readers.eyelink.samples import EYES, Layout, SampleLines, number, number_positions
from bidsforge.readers.eyelink.setup import Setup

_SIDES = {"L": "left", "R": "right"}
_MOVEMENTS = {
    "FIX": ("fixation", ("x", "y", "pupil_size")),
    "SACC": ("saccade", ("x", "y", "end_x", "end_y", "amplitude", "peak_velocity")),
    "BLINK": ("blink", ()),
}
_RESOLUTION = ("x_resolution", "y_resolution")
_DECLARATIONS = ("START", "END", "PRESCALER", "VPRESCALER", "PUPIL", "EVENTS", "SAMPLES")
_TRACKER_NOTE = re.compile(
    r"(-?\d+ )?(![A-Z]|(VALIDATE|DRIFTCORRECT|RECCFG|ELCL\w+|THRESHOLDS|\w+_COORDS|TRACKER_TIME"
    r"|RETRACE_INTERVAL|CAMERA_LENS\w+|PUPIL_DATA_TYPE|ENVIRONMENT)\b)"
)
_LAG = re.compile(r"([-+]?\d{1,6}) \S")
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
    """Give it every line and run of samples in order, then call ``finish``.

    ``has_lags`` says that a number at the head of a message is its lag, as in Experiment Builder's
    files. In others it could as well be a code.
    """

    def __init__(self, path: Path, has_lags: bool) -> None:
        self.path, self.has_lags = path, has_lags
        self.events: list[GazeEvent] = []
        self.layouts: dict[Layout, None] = {}
        self.columns: set[str] = set()
        self.names: set[str] = set()
        self.setup = Setup()
        self.begun: dict[tuple[str, str], GazeEvent] = {}
        self.unread: list[int] = []
        self.undeclared: list[int] = []
        self.flagged = self.unmeasured = self.unapplied = 0
        self.is_recording = self.are_events_href = False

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
            self.setup.declaration(words)
            if keyword == "EVENTS":
                self.are_events_href = "HREF" in words
        elif keyword.startswith("**") or self.setup.calibration(text):
            return
        elif not (self._is_coefficients(text) or self._event(words)):
            self.unread.append(line)

    def _is_coefficients(self, text: str) -> bool:
        """The rows of numbers that follow a calibration's messages."""
        last = (self.events[-1].message or "") if self.events else ""
        return last.startswith("!CAL") and not text.strip("0123456789+-.,eE \t\n")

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
        measures = self._measures(names, words[5:])
        self.events.append(GazeEvent(start, kind, length / 1000, eye, measures=measures))
        return True

    def _measures(self, names: Sequence[str], cells: Sequence[str]) -> dict[str, float | None]:
        """Head-referenced events give their values twice, those for the gaze second."""
        forms = [[*(f"href_{name}" for name in names), *names]] if self.are_events_href else []
        for form in [*forms, list(names)]:
            if len(cells) in (len(form), len(form) + len(_RESOLUTION)):
                return dict(zip([*form, *_RESOLUTION], map(number, cells), strict=False))
        self.unmeasured += 1
        return {}

    def _message(self, time: float, text: str) -> None:
        kind = "tracker" if _TRACKER_NOTE.match(text) else "message"
        lag = float(match[1]) if kind == "message" and (match := _LAG.match(text)) else None
        self.unapplied += bool(lag) and not self.has_lags
        self.events.append(GazeEvent(time, kind, message=text, lag=lag if self.has_lags else None))
        self.names |= labelled_words(text)
        self.setup.message(text)

    def finish(self, device: dict[str, str], private_words: frozenset[str]) -> GazeLog:
        sfreq, space, pupil = map(self._one, ("sfreq", "space", "pupil"))
        system, unit, meaning = _SPACES[space]
        common = {"SampleCoordinateSystem": system, **device}
        size = f"The pupil's {pupil or 'area or diameter (the file does not say which)'}"
        eyes = [eye for eye in EYES.values() if any(eye in layout.eyes for layout in self.layouts)]
        rest = _resting_level([event for event in self.events if event.kind == "input"])
        return GazeLog(
            eyes={eye: {**common, **self.setup.sidecar(eye)} for eye in eyes},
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
            events=[*_with_idle_inputs(self.events, rest), *self.begun.values()],
            screen=self.setup.screen() if space == "GAZE" else {},
            private_words=private_words | self.names,
            findings=[*self._findings(), *self._event_findings(eyes, rest), *self.setup.findings()],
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

    def _event_findings(self, eyes: Sequence[str], rest: int) -> Iterator[Finding]:
        if self.unmeasured:
            message = (
                f"{plural(self.unmeasured, 'eye movement')} with an unknown number of values; "
                "only the times are kept."
            )
            fix = "Export the file again with edf2asc if you need the rest."
            yield Finding.warning("eye.columns-unread", message, fix, self.path)
        if strays := sum(event.eye not in (None, *eyes) for event in self.events):
            message = f"{plural(strays, 'event')} of an eye without samples, left out."
            yield Finding.warning("eye.lines-unread", message, "Export both eyes.", self.path)
        if self.unapplied:
            message = (
                f"A number heads {plural(self.unapplied, 'message')}. It could be a code or a time "
                "offset, so it is kept as text."
            )
            fix = "If it is an offset, the event was that many ms before its onset in events.tsv."
            yield Finding.warning("eye.message-offsets", message, fix, self.path)
        if rest:
            message = f"The digital input rests at {rest}, so that value is no event."
            yield Finding.info(
                "eye.input-idle", message, "physioevents has every value.", self.path
            )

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


def _resting_level(inputs: Sequence[GazeEvent]) -> int:
    """0, unless the input goes back to one other level after each code, and mostly stays there."""
    changes = [next(group) for _, group in groupby(inputs, key=lambda event: event.code)]
    held: dict[int, float] = defaultdict(float)
    for event, following in pairwise(changes):
        held[event.code or 0] += following.timestamp - event.timestamp
    if not held:
        return 0
    level = max(held, key=held.__getitem__)
    returns = sum(event.code == level for event in changes)
    is_rest = returns > 1 and returns >= 0.4 * len(changes) and held[level] > sum(held.values()) / 2
    return level if is_rest else 0


def _with_idle_inputs(events: Iterable[GazeEvent], rest: int) -> Iterator[GazeEvent]:
    """The tracker also notes its input whenever it starts recording, changed or not."""
    level: int | None = rest
    for event in events:
        if event.kind == "input":
            event, level = replace(event, is_idle=event.code in (rest, level)), event.code
        yield event
