"""The head coils of ``.hc``, and the digitised points of ``.pos`` and ``.eeg``."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bidsforge.findings import unreadable
from bidsforge.modalities.ephys.electrodes import landmark_name
from bidsforge.modalities.ephys.position_files import Point
from bidsforge.text import read_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# The vendor's software also writes "stadard".
_COIL = re.compile(
    r"(?im)^(stan?dard|measured) (.+?) coil position relative to (dewar|head).*\n"
    + "".join(rf"\s*{axis} = ({_NUMBER})[ \t]*$" for axis in "xyz")
)
_COIL_NAMES = {"NAS": "nasion", "LPA": "left ear", "RPA": "right ear"}
_POINT = re.compile(rf"(?:(\d+)\s+)?(?:(\S+)\s+)??({_NUMBER}\s+{_NUMBER}\s+{_NUMBER})")
_TECHNICAL = re.compile(r"(?i)nasion|left|right|na|nas|lpa|rpa|extra|hpi-?[nlr]|[a-z]{1,3}(\d+|z)")

#: In cm, by whether it was measured, the coil, and the frame.
Coils = Mapping[tuple[str, str, str], Point]


def read_coils(path: Path) -> Coils:
    content = read_text(path) if path.is_file() else ""
    coils = {}
    for how, name, frame, x, y, z in _COIL.findall(content):
        how = "measured" if how.lower() == "measured" else "standard"
        coil = _COIL_NAMES.get(landmark_name(name) or "", "spare")
        coils[how, coil, frame.lower()] = (float(x), float(y), float(z))
    if len(_COIL.findall(content)) != content.lower().count("coil position relative"):
        raise unreadable(path, "CTF", "a coil's position is not three numbers")
    return coils


def coils_text(coils: Coils) -> str:
    return "".join(
        f"{how} {coil} coil position relative to {frame} (cm):\n"
        + "".join(f"\t{axis} = {value:.12g}\n" for axis, value in zip("xyz", point, strict=True))
        for (how, coil, frame), point in coils.items()
    )


def coordsystem(coils: Coils) -> dict[str, Any] | None:
    measured = {
        label: coils[key]
        for label, name in _COIL_NAMES.items()
        if (key := ("measured", name, "head")) in coils
    }
    if not measured:
        return None
    return {
        **{"MEGCoordinateSystem": "CTF", "MEGCoordinateUnits": "cm"},
        "HeadCoilCoordinates": measured,
        **{"HeadCoilCoordinateSystem": "CTF", "HeadCoilCoordinateUnits": "cm"},
    }


def points_text(path: Path, renames: Mapping[str, str], channels: Collection[str]) -> str:
    """The lines that are points, and their count. A label stays if it names a place on the head."""
    lines = []
    for line in map(str.strip, read_text(path).split("\n")):
        if match := _POINT.fullmatch(line):
            number, label, point = match.groups("")
            is_known = not label or label in channels or _TECHNICAL.fullmatch(label)
            label = renames.get(label, label) if is_known else "extra"
            lines.append("\t".join([*filter(None, (number, label)), *point.split()]))
        elif not lines and re.fullmatch(r"\d{1,5}", line):
            lines.append(line)
    return "".join(f"{line}\n" for line in lines)
