"""The net's electrodes, and the physiological channels beside them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from bidsforge.findings import unreadable
from bidsforge.modalities.ephys.channel_facts import clean_unit
from bidsforge.modalities.ephys.channel_types import type_from_label
from bidsforge.modalities.ephys.electrodes import landmark_name
from bidsforge.modalities.ephys.position_files import Point
from bidsforge.model import Channel, Electrodes
from bidsforge.readers.mff.documents import document, number, text

_RECORDED, _REFERENCE, _LANDMARK = "0", "1", "2"


def calibration(about: Element, kind: str, path: Path) -> dict[int, float]:
    """By channel from 0: ``GCAL`` has gains, and ``ICAL`` impedances, of which the first count."""
    found = []
    for entry in about.iter("calibration"):
        if text(entry, "type") == kind:
            try:
                found.append(
                    {int(c.get("n", "")) - 1: float(c.text or "") for c in entry.iter("ch")}
                )
            except ValueError:
                raise unreadable(path, "MFF", f"a value of its {kind} is no number") from None
    if kind == "GCAL" and any(other != found[0] for other in found):
        raise unreadable(path, "MFF", "its gains change during the recording")
    return found[0] if found else {}


def _name(sensor: Element) -> str:
    return "" if text(sensor, "name") == "None" else text(sensor, "name")


class Net:
    """The sensors of ``sensorLayout.xml`` are the channels, in order."""

    def __init__(self, folder: Path, n_channels: int) -> None:
        self.path = folder / "coordinates.xml"
        self.coordinates = document(self.path)
        layout = document(folder / "sensorLayout.xml", required=True)
        self.model = text(layout, "name")
        sensors = [s for s in layout.iter("sensor") if text(s, "type") in (_RECORDED, _REFERENCE)]
        if len(sensors) == n_channels + 1 and text(sensors[-1], "type") == _REFERENCE:
            sensors.pop()
        if len(sensors) != n_channels:
            cause = f"it has {n_channels} channels, and its net {len(sensors)} sensors"
            raise unreadable(folder, "MFF", cause)
        placed = {text(s, "number"): s for s in self.coordinates.iter("sensor")}
        self.places = [placed.get(text(sensor, "number")) for sensor in sensors]
        self.names = [
            _name(sensor if place is None else place) or _name(sensor) or f"E{n}"
            for n, (sensor, place) in enumerate(zip(sensors, self.places, strict=True), 1)
        ]
        kinds = zip(self.names, (text(sensor, "type") for sensor in sensors), strict=True)
        self.reference = next((name for name, kind in kinds if kind == _REFERENCE), None)

    def electrodes(self, impedances: dict[int, float]) -> Electrodes | None:
        pairs = zip(self.names, self.places, strict=True)
        positions = {name: self._point(place) for name, place in pairs if place is not None}
        if not positions:
            return None
        marks = (s for s in self.coordinates.iter("sensor") if text(s, "type") == _LANDMARK)
        landmarks = {
            name: self._point(mark) for mark in marks if (name := landmark_name(_name(mark)))
        }
        is_average = text(self.coordinates, "defaultSubject") == "true"
        said = "EGI's head coordinates: x to the right, y to the front, z up. "
        said += "They are the net's average, not this person's." if is_average else ""
        measured = {name: impedances[n] for n, name in enumerate(self.names) if n in impedances}
        columns = {"impedance": measured} if measured else {}
        return Electrodes(positions, "Other", "cm", said.strip(), columns, landmarks=landmarks)

    def _point(self, sensor: Element) -> Point:
        x, y, z = (number(sensor, axis, self.path) for axis in "xyz")
        return x, y, z


def physiological(folder: Path, n_channels: int) -> Sequence[Channel]:
    """The amplifier can store further rows, for inputs that have no sensor."""
    path = folder / "pnsSet.xml"
    sensors = list(document(path, required=True).iter("sensor"))
    rows = [text(sensor, "number") for sensor in sensors]
    if len(sensors) > n_channels or rows != list(map(str, range(len(sensors)))):
        cause = f"its sensors are not the first of the {n_channels} stored channels, in order"
        raise unreadable(path, "MFF", cause)

    def hertz(sensor: Element, name: str) -> float | None:
        return number(sensor, name, path) or None if text(sensor, name) else None

    return [
        Channel(
            name := text(sensor, "name"),
            type_from_label(name, None) or "MISC",
            clean_unit(text(sensor, "unit")),
            low_cutoff=hertz(sensor, "highpass"),
            high_cutoff=hertz(sensor, "lowpass"),
            notch=hertz(sensor, "notch"),
        )
        for sensor in sensors
    ]
