"""An EEGLAB dataset's channels and positions: read, and written into a copy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bidsforge.findings import Finding
from bidsforge.modalities.ephys.channel_facts import numbering_findings, unique_names
from bidsforge.modalities.ephys.channel_types import INTRACRANIAL, with_stated_types
from bidsforge.modalities.ephys.electrodes import landmark_name, on_a_head
from bidsforge.modalities.ephys.position_files import Point
from bidsforge.model import Channel, Electrodes
from bidsforge.privacy.policy import Privacy
from bidsforge.readers.eeglab.values import Record, number, records, scalar, struct_array

_POSITION = ("X", "Y", "Z", "theta", "radius", "sph_theta", "sph_phi", "sph_radius")
# The rows take stored X and Y to forward and left, for each direction of the nose.
_AXES = {
    "+X": ((1, 0), (0, 1)),
    "+Y": ((0, 1), (-1, 0)),
    "-X": ((-1, 0), (0, -1)),
    "-Y": ((0, -1), (1, 0)),
}
_FIDUCIALS = {
    "NAS": "Nasion",
    "LPA": "Left periauricular point",
    "RPA": "Right periauricular point",
}
#: EEGLAB's unit is the microvolt, which these cannot be in.
_NO_VOLTAGE = ("TRIG", "EYEGAZE", "PUPIL")


@dataclass(frozen=True)
class Locations:
    """``chanlocs``, with a record for each channel, and ``chaninfo``."""

    places: Sequence[Record]
    info: Mapping[str, Any]

    @cached_property
    def names(self) -> list[str]:
        return unique_names(self._texts("labels"))

    def _texts(self, key: str) -> list[str]:
        return [str(place.get(key) or "").strip() for place in self.places]

    @property
    def _nose(self) -> str:
        stated = str(scalar(self.info.get("nosedir"))).upper()
        return stated if stated in _AXES else "+X"

    def channels(self) -> tuple[list[Channel], list[Finding]]:
        untyped = [
            Channel(name, None, "µV", reference=reference or None, spherical=self._spherical(place))
            for name, reference, place in zip(
                self.names, self._texts("ref"), self.places, strict=True
            )
        ]
        channels, findings = with_stated_types(untyped, self._texts("type"))
        findings += numbering_findings(self._texts("labels"), self.names)
        return [replace(c, unit=None) if c.type in _NO_VOLTAGE else c for c in channels], findings

    def _point(self, place: Record) -> Point | None:
        """Forward, left and up. A file with only the angles of the head plot gives a direction."""
        x, y, up = (number(place.get(axis)) for axis in "XYZ")
        theta, radius = number(place.get("theta")), number(place.get("radius"))
        if x is None or y is None or up is None:
            if theta is None or radius is None:
                return None
            across, up = math.sin(radius * math.pi), math.cos(radius * math.pi)
            x, y = across * math.cos(math.radians(theta)), -across * math.sin(math.radians(theta))
        front, left = (a * x + b * y for a, b in _AXES[self._nose])
        return (front, left, up) if x or y or up else None

    def _spherical(self, place: Record) -> Point | None:
        if not (point := self._point(place)):
            return None
        front, left, up = point
        theta = math.degrees(math.atan2(math.hypot(front, left), up))
        return 1.0, round(theta, 4), round(math.degrees(math.atan2(front, -left)), 4)

    @cached_property
    def _fiducials(self) -> dict[str, Record]:
        found = {
            landmark_name(str(place.get("labels")), str(place.get("description"))): place
            for place in records(self.info.get("nodatchans"))
        }
        return {name: place for name, place in found.items() if name}

    def electrodes(self, channels: Sequence[Channel]) -> Electrodes | None:
        def points(places: Mapping[str, Record]) -> dict[str, Point]:
            return {name: point for name, place in places.items() if (point := self._point(place))}

        positions = points(dict(zip(self.names, self.places, strict=True)))
        if not positions:
            return None
        said = "The channel locations of the EEGLAB dataset."
        found = Electrodes(positions, "EEGLAB", "n/a", said, landmarks=points(self._fiducials))
        if (units := scalar(self.info.get("unit"))) in ("m", "cm", "mm"):
            return replace(found, units=str(units))
        is_inside = any(c.type in INTRACRANIAL and c.name in positions for c in channels)
        return replace(found, system="Other") if is_inside else on_a_head(found)

    def copied(
        self, recorded: Sequence[Channel], written: Sequence[Channel], privacy: Privacy
    ) -> dict[str, Any]:
        """A stated type that was not corrected keeps its word, which EEGLAB selects by."""
        chanlocs = []
        for old, new, word, place in zip(
            recorded, written, self._texts("type"), self.places, strict=True
        ):
            is_kept = word.upper() not in ("", "EEG") and new.type == old.type
            kind = privacy.label(word) if is_kept else "STIM" if new.type == "TRIG" else new.type
            texts = {
                "labels": new.name,
                "type": kind,
                "ref": privacy.label(new.reference or "") or None,
            }
            chanlocs.append(texts | _position(place))
        fiducials = [
            {"labels": name, "type": "FID", "description": _FIDUCIALS[name]} | _position(place)
            for name, place in self._fiducials.items()
        ]
        info = {"nosedir": self._nose, "nodatchans": struct_array(fiducials)}
        return {"chanlocs": struct_array(chanlocs), "chaninfo": info}


def _position(place: Record) -> dict[str, Any]:
    return {key: number(place.get(key)) for key in _POSITION}
