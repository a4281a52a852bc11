"""What a stream's header says of its channels, its electrodes and its amplifier."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bidsforge.findings import Finding, unreadable
from bidsforge.modalities.ephys.channel_facts import clean_unit, numbering_findings, unique_names
from bidsforge.modalities.ephys.channel_types import ELECTRODES, with_stated_types
from bidsforge.modalities.ephys.electrodes import NO_POSITIONS, landmark_name, on_a_head
from bidsforge.modalities.ephys.position_files import Point
from bidsforge.model import Channel, Electrodes
from bidsforge.readers.xdf.streams import XdfStream
from bidsforge.tables.table import NUMBER

#: MNE-LSL gives a unit as the power of ten of its channel type's own.
_EXPONENTS = {"0": "V", "-3": "mV", "-6": "µV", "-9": "nV"}
_IN_VOLTS = (*ELECTRODES, "EOG", "HEOG", "VEOG", "ECG", "EMG")
_FACTS = {
    "Manufacturer": "desc/acquisition/manufacturer",
    "ManufacturersModelName": "desc/acquisition/model",
    "CapManufacturer": "desc/cap/manufacturer",
    "CapManufacturersModelName": "desc/cap/name",
}
_FILTER_FIELDS = ("type", "design", "lower", "upper", "order", "center", "bandwidth")


def read_channels(stream: XdfStream) -> tuple[list[Channel], list[Finding]]:
    names = unique_names(stream.labels)
    untyped = [
        Channel(name, None, _unit(entry), _scale(entry, stream))
        for name, entry in zip(names, stream.channels, strict=True)
    ]
    whole = stream.type if stream.type.upper() in ELECTRODES else ""
    channels, findings = with_stated_types(
        untyped, [c.get("type") or whole for c in stream.channels]
    )
    findings += numbering_findings(stream.labels, names)
    for n, entry in enumerate(stream.channels):
        if entry.get("unit") in _EXPONENTS and channels[n].type in _IN_VOLTS:
            channels[n] = replace(channels[n], unit=_EXPONENTS[entry["unit"]])
    return channels, findings


def _unit(entry: Mapping[str, str]) -> str | None:
    stated = entry.get("unit") or entry.get("units", "")
    return None if stated in _EXPONENTS else clean_unit(stated)


def _scale(entry: Mapping[str, str], stream: XdfStream) -> float:
    """Not ``scalingfactor``: the connectors that write it have applied it to the samples."""
    scale = _number(entry.get("scaling_factor") or "1")
    if not scale:
        cause = f"a scaling_factor of stream '{stream.name}' is '{entry['scaling_factor'][:20]}'"
        raise unreadable(stream.path, "XDF", cause)
    return scale


def _number(text: str | None) -> float | None:
    return float(text) if text and NUMBER.fullmatch(text) and abs(float(text)) < 1e30 else None


def _point(entry: Mapping[str, str]) -> Point | None:
    x, y, z = (_number(entry.get(axis) or entry.get(axis.lower())) for axis in "XYZ")
    return None if x is None or y is None or z is None or not (x or y or z) else (x, y, z)


def read_electrodes(stream: XdfStream, channels: Sequence[Channel]) -> Electrodes | None:
    """The specification asks for millimetres, and senders also write metres."""
    entries = {c.name: entry for c, entry in zip(channels, stream.channels, strict=True)}
    positions = {name: point for name, entry in entries.items() if (point := _point(entry))}
    measured = {name: _number(entry.get("impedance")) for name, entry in entries.items()}
    impedances = {name: value for name, value in measured.items() if value is not None}
    columns = {"impedance": impedances} if impedances else {}
    if not positions:
        return replace(NO_POSITIONS, columns=columns) if impedances else None
    landmarks = {
        name: point
        for entry in stream.entries("desc/fiducials/fiducial")
        if (name := landmark_name(entry.get("label", ""))) and (point := _point(entry))
    }
    said = "The channel locations of the XDF stream."
    return on_a_head(Electrodes(positions, "CapTrak", "n/a", said, columns, landmarks=landmarks))


def read_sidecar(stream: XdfStream) -> dict[str, Any]:
    values: dict[str, Any] = {key: stream.text(place) for key, place in _FACTS.items()}
    labels = [entry["label"] for entry in stream.entries("desc/reference/label") if entry["label"]]
    if stream.text("desc/reference/common_average").lower() == "yes":
        values["EEGReference"] = "average"
    elif labels and stream.text("desc/reference/subtracted").lower() != "no":
        values["EEGReference"] = " ".join(labels)
    # A filter is given by the edges of its transition band, which make no one cut-off.
    values["HardwareFilters"] = {
        kind: {key: _number(entry[key]) or entry[key] for key in _FILTER_FIELDS if entry.get(key)}
        for kind in ("highpass", "lowpass", "notch")
        for entry in stream.entries(f"desc/filtering/{kind}")
    }
    return {key: value for key, value in values.items() if value}
