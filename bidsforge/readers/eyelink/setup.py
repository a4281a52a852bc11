"""What an EyeLink ASC file says of the tracker's settings, its calibration and the screen."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from bidsforge.findings import Finding, listing
from bidsforge.readers.eyelink.samples import EYES, number

Corners = tuple[float, ...]

_CALIBRATION = re.compile(r">+ CALIBRATION \((?P<type>H\w*),.*FOR (?P<eye>LEFT|RIGHT)")
_VALIDATION = re.compile(
    r"!CAL VALIDATION (?P<type>H\w+) [LR]+ (?P<eye>LEFT|RIGHT) \w+ "
    r"ERROR (?P<mean>\S+) avg\. (?P<worst>\S+) max"
)
_TARGET = re.compile(r"VALIDATE [LR]+ \d?POINT \d+ (?P<eye>LEFT|RIGHT) at (-?\d+),(-?\d+) ")
_COORDS = re.compile(r"(GAZE|DISPLAY)_COORDS(?: =)? (\S+) (\S+) (\S+) (\S+)")
#: The word that a message begins with, the sidecar's key, and the value for each second word.
_SETTINGS = {
    "ELCL_PROC": ("PupilFitMethod", {"ELLIPSE": "ellipse", "CENTROID": "centre-of-mass"}),
    "RECCFG": ("EyeTrackingMethod", {"CR": "P-CR", "P": "pupil only"}),
    "FILTER": ("RawDataFilters", {"0": "off", "1": "standard", "2": "extra"}),
}


class Setup:
    """Give it the messages, the declarations and a calibration's headings, in order."""

    def __init__(self) -> None:
        self.calibrations: dict[str, dict[str, Any]] = defaultdict(dict)
        self.settings: dict[str, dict[str, None]] = defaultdict(dict)
        self.corners: dict[str, list[Corners]] = defaultdict(list)
        self.resolutions: list[list[float | None]] = []

    def calibration(self, text: str) -> bool:
        """Whether the line begins one. The errors of an earlier one do not hold for it."""
        if match := _CALIBRATION.match(text):
            eye = EYES[match["eye"]]
            count = self.calibrations[eye].get("CalibrationCount", 0) + 1
            self.calibrations[eye] = {"CalibrationCount": count, "CalibrationType": match["type"]}
        return bool(match)

    def declaration(self, words: Sequence[str]) -> None:
        if words[0] == "SAMPLES" and "FILTER" in words:
            self._setting(words[words.index("FILTER") :])
        elif words[0] == "END" and words[-3:-2] == ["RES"]:
            self.resolutions.append([number(word) for word in words[-2:]])

    def message(self, text: str) -> None:
        if match := _VALIDATION.match(text):
            errors = {"AverageCalibrationError": "mean", "MaximalCalibrationError": "worst"}
            calibration = self.calibrations[EYES[match["eye"]]]
            calibration.pop("CalibrationPosition", None)
            calibration |= {
                "CalibrationType": match["type"],
                **{k: e for k, group in errors.items() if (e := number(match[group])) is not None},
            }
        elif match := _TARGET.match(text):
            calibration = self.calibrations[EYES[match["eye"]]]
            calibration.setdefault("CalibrationPosition", []).append([int(match[2]), int(match[3])])
            calibration["CalibrationUnit"] = "pixel"
        elif match := _COORDS.match(text):
            corners = tuple(n for n in map(number, match.groups()[1:]) if n is not None)
            if len(corners) == 4 and corners[0] < corners[2] and corners[1] != corners[3]:
                self.corners[match[1]].append(corners)
        elif text.startswith(("ELCL_PROC ", "RECCFG ")):
            self._setting(text.split())

    def _setting(self, words: Sequence[str]) -> None:
        """A value that is not known stays as it is."""
        key, meanings = _SETTINGS[words[0]]
        if len(words) > 1:
            self.settings[key][meanings.get(words[1], words[1])] = None

    def sidecar(self, eye: str) -> dict[str, Any]:
        """A setting that changed has each of its values."""
        settings = {key: ", ".join(values) for key, values in self.settings.items()}
        spans = {"SpanResolution": self.resolutions} if self.resolutions else {}
        return {**settings, **self.calibrations[eye], **spans}

    def _screens(self) -> list[Corners]:
        """Samples are in the tracker's coordinates; the display's are a note for the viewer."""
        return self.corners["GAZE"] or self.corners["DISPLAY"]

    def screen(self) -> dict[str, Any]:
        """The tracker counts from the top left, unless it was told otherwise."""
        return (
            _screen(self._screens()[-1]) if self._screens() else {"ScreenOrigin": ["top", "left"]}
        )

    def findings(self) -> Iterator[Finding]:
        if len({str(_screen(corners)) for corners in self._screens()}) > 1:
            stated = dict.fromkeys(" ".join(f"{n:g}" for n in c) for c in self._screens())
            message = f"The screen's coordinates change: {listing(stated)}. The last are stated."
            fix = "The messages in physioevents say when."
            yield Finding.warning("eye.screens-differ", message, fix)


def _screen(corners: Corners) -> dict[str, Any]:
    left, top, right, bottom = corners
    origin = [_zero(top, bottom, "top", "bottom"), _zero(left, right, "left", "right")]
    # The far corner should be the last pixel, but many programs give the count; screens are even.
    sizes = [round(right - left), round(abs(bottom - top))]
    return {
        **({"ScreenOrigin": origin} if all(origin) else {}),
        "ScreenResolution": [size + size % 2 for size in sizes],
    }


def _zero(near: float, far: float, near_edge: str, far_edge: str) -> str | None:
    """Where an axis has its zero, to within a pixel."""
    places = ((near, near_edge), (far, far_edge), ((near + far) / 2, "center"))
    return next((name for position, name in places if abs(position) <= 1), None)
