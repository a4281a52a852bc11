"""BIDS metadata from MNE's measurement info."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from bidsforge.modalities.ephys.channel_types import ELECTRODES
from bidsforge.modalities.ephys.position_files import Point
from bidsforge.model import Channel, Electrodes

#: A FIF file's head frame is Neuromag's, whichever system recorded the data.
_SYSTEM = "NeuromagElektaMEGIN"
_CARDINAL, _HPI, _EEG, _EXTRA = 1, 2, 3, 4
_AVERAGE_REFERENCE = 10
_HEAD_FRAME, _MRI_FRAME, _MNI_FRAME = 4, 5, 2003
_LANDMARKS = {1: "LPA", 2: "NAS", 3: "RPA"}
#: By the hundreds of a coil's number.
_MAKERS = {
    **{0: "Elekta/Neuromag", 30: "Elekta/Neuromag", 40: "BTi/4D", 50: "CTF", 60: "KIT/Yokogawa"},
    **{70: "Tristan", 75: "Tristan", 80: "QuSpin", 81: "FieldLine", 82: "Kernel"},
    **{90: "KRISS", 91: "Compumedics"},
}
_COILS = {
    "MEGGRADPLANAR": (2, 3, *range(3011, 3016)),
    "MEGGRADAXIAL": (4, 2001, 4002, 5001, 6001, 7001, 7501, 9001, 9101, 9102),
    "MEGMAG": (2000, *range(3021, 3026), 4001, 7002, 8001, 8002, 8101, 8201),
    "MEGREFMAG": (4003, 5002, 6002, 7003, 7004, 7502),
    "MEGREFGRADAXIAL": (4004, 5003, 7503),
    "MEGREFGRADPLANAR": (4005, 5004),
}
_SENSORS = {coil: kind for kind, coils in _COILS.items() for coil in coils}
_TYPES = {
    **{kind: kind.upper() for kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "gsr")},
    **{"stim": "TRIG", "resp": "RESP", "temperature": "TEMP", "chpi": "HLU", "gof": "FITERR"},
    **{"eyegaze": "EYEGAZE", "pupil": "PUPIL", "misc": "MISC"},
    **dict.fromkeys(("bio", "exci", "ias", "syst"), "MISC"),
}
_UNITS = {
    **{-1: None, 0: None, 1: "m", 2: "kg", 3: "s", 4: "A", 5: "K", 6: "mol", 7: "rad"},
    **{10: "mol/m^3", 101: "Hz", 102: "N", 103: "Pa", 104: "J", 105: "W", 107: "V", 109: "Ohm"},
    **{110: "S", 112: "T", 114: "oC", 116: "lx", 117: "V/m2", 201: "T/m", 210: "px"},
}


def _coil(channel: Mapping[str, Any]) -> int:
    # The upper half holds CTF's compensation grade.
    return int(channel["coil_type"]) & 0xFFFF


def calibration(channel: Mapping[str, Any]) -> float:
    return float(channel["cal"] * channel["range"]) or 1.0


def read_channel(channel: Mapping[str, Any], kind: str, info: Any) -> Channel:
    """``kind`` is MNE's, which calls axial gradiometers magnetometers."""
    name, unit = channel["ch_name"], int(channel["unit"])
    bids_type, unknown = _TYPES.get(kind, "OTHER"), f"Of the FIF kind '{kind}'."
    if kind in ("mag", "grad", "ref_meg"):
        bids_type = _SENSORS.get(_coil(channel), "MEGOTHER")
        unknown = f"With the FIF coil type {_coil(channel)}."
    if kind == "ref_meg" and bids_type != "MEGOTHER" and not bids_type.startswith("MEGREF"):
        bids_type = bids_type.replace("MEG", "MEGREF")
    filtered = bids_type not in ("TRIG", "MISC", "HLU", "FITERR")
    return Channel(
        name,
        bids_type,
        None if kind == "stim" else _UNITS.get(unit, f"FIF unit {unit}"),
        scale=calibration(channel),
        low_cutoff=float(f"{info['highpass']:.6g}") or None if filtered else None,
        high_cutoff=float(f"{info['lowpass']:.6g}") if filtered else None,
        description=unknown if bids_type.endswith("OTHER") else None,
        status="bad" if name in info["bads"] else None,
    )


def sidecar(info: Any) -> dict[str, Any]:
    kinds = {int(point["kind"]) for point in info["dig"] or ()}
    values: dict[str, Any] = {
        "DigitizedLandmarks": _CARDINAL in kinds,
        "DigitizedHeadPoints": _EXTRA in kinds,
    }
    makers = {
        _MAKERS.get(_coil(channel) // 100 if _coil(channel) else -1)
        for channel in info["chs"]
        if channel["kind"] == 1
    }
    if len(makers) == 1 and None not in makers:
        values["Manufacturer"] = makers.pop()
    if model := (info["device_info"] or {}).get("model"):
        values["ManufacturersModelName"] = model
    coils = (coil for session in info["hpi_meas"][-1:] for coil in session.get("hpi_coils", ()))
    if frequencies := [float(coil["coil_freq"]) for coil in coils if coil.get("coil_freq")]:
        values["HeadCoilFrequency"] = frequencies
    if any(p["active"] and p["kind"] == _AVERAGE_REFERENCE for p in info["projs"]):
        values["EEGReference"] = "average"
    if info["line_freq"]:
        values["PowerLineFrequency"] = float(info["line_freq"])
    if info.get("gantry_angle") is not None:
        values["DewarPosition"] = f"{info['gantry_angle']:g} degrees"
    if filters := _software_filters(info):
        values["SoftwareFilters"] = filters
    return values


def _software_filters(info: Any) -> dict[str, Any]:
    filters: dict[str, Any] = {}
    for record in info["proc_history"]:
        if sss := record.get("max_info", {}).get("sss_info"):
            orders = {"InOrder": sss.get("in_order"), "OutOrder": sss.get("out_order")}
            filters["SSS"] = {key: int(value) for key, value in orders.items() if value is not None}
    if grade := info.compensation_grade:
        filters["SpatialCompensation"] = {"GradientOrder": int(grade)}
    return filters


def _point(xyz: Any) -> Point:
    x, y, z = (round(float(value), 7) for value in xyz[:3])
    return x, y, z


def _landmarks(info: Any, frame: int) -> dict[str, Point]:
    points = (p for p in info["dig"] or () if p["coord_frame"] == frame and p["kind"] == _CARDINAL)
    return {_LANDMARKS[p["ident"]]: _point(p["r"]) for p in points if p["ident"] in _LANDMARKS}


def coordsystem(info: Any) -> dict[str, Any] | None:
    coils = (p for p in info["dig"] or () if p["coord_frame"] == _HEAD_FRAME and p["kind"] == _HPI)
    groups = {
        "AnatomicalLandmark": _landmarks(info, _HEAD_FRAME),
        "HeadCoil": {f"coil{p['ident']}": _point(p["r"]) for p in coils},
    }
    if not any(groups.values()):
        return None
    system: dict[str, Any] = {"MEGCoordinateSystem": _SYSTEM, "MEGCoordinateUnits": "m"}
    for prefix, positions in groups.items():
        if positions:
            system[f"{prefix}Coordinates"] = positions
            system[f"{prefix}CoordinateSystem"] = _SYSTEM
            system[f"{prefix}CoordinateUnits"] = "m"
    return system


def electrodes(info: Any, channels: Sequence[Channel]) -> Electrodes | None:
    """In the frame that they were digitised in. MNE's own frames for contacts are kept too."""
    stored = (
        (c, entry) for c, entry in zip(channels, info["chs"], strict=True) if c.type in ELECTRODES
    )
    located = {
        channel.name: entry
        for channel, entry in stored
        if all(map(math.isfinite, entry["loc"][:3])) and any(entry["loc"][:3])
    }
    if not located:
        return None
    frames = {int(p["coord_frame"]) for p in info["dig"] or () if p["kind"] == _EEG}
    frame, *others = frames or {int(entry["coord_frame"]) for entry in located.values()}
    system, said = {
        _HEAD_FRAME: ("CapTrak", "FIF head coordinates."),
        _MRI_FRAME: ("Other", "The FreeSurfer surface RAS coordinates of this person's MRI."),
        _MNI_FRAME: ("fsaverage", "MNI Talairach coordinates, as FreeSurfer has them."),
    }.get(-1 if others else frame, ("Other", "The FIF file does not state one known frame."))
    positions = {name: _point(entry["loc"]) for name, entry in located.items()}
    return Electrodes(positions, system, "m", said, landmarks=_landmarks(info, frame))
