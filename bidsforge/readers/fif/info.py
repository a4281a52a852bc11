"""BIDS metadata from MNE's measurement info."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

_CARDINAL, _HPI, _EXTRA = 1, 2, 4
_HEAD_FRAME = 4
_LANDMARKS = {1: "LPA", 2: "NAS", 3: "RPA"}
_MAKERS = {3: "Elekta/Neuromag", 4: "BTi/4D", 5: "CTF", 6: "KIT/Yokogawa"}
_AXIAL_COILS = frozenset({4002, 5001, 6001, 7001, 7501})
_AXIAL_REFERENCE_COILS = frozenset({4004, 5003})
_PLANAR_REFERENCE_COILS = frozenset({4005, 5004})


def _coil(channel: Mapping[str, Any]) -> int:
    # The upper half holds CTF's compensation grade.
    return int(channel["coil_type"]) & 0xFFFF


def sensor_type(channel: Mapping[str, Any], kind: str) -> str | None:
    """The BIDS type where MNE's is too coarse: it calls axial gradiometers magnetometers."""
    coil = _coil(channel)
    if kind == "mag":
        return "MEGGRADAXIAL" if coil in _AXIAL_COILS else "MEGMAG"
    if kind != "ref_meg":
        return None
    if coil in _AXIAL_REFERENCE_COILS:
        return "MEGREFGRADAXIAL"
    return "MEGREFGRADPLANAR" if coil in _PLANAR_REFERENCE_COILS else "MEGREFMAG"


def sidecar(info: Any) -> dict[str, Any]:
    kinds = {int(point["kind"]) for point in info["dig"] or ()}
    values: dict[str, Any] = {
        "DigitizedLandmarks": _CARDINAL in kinds,
        "DigitizedHeadPoints": _EXTRA in kinds,
    }
    makers = {
        _MAKERS.get(_coil(channel) // 1000) for channel in info["chs"] if channel["kind"] == 1
    }
    if len(makers) == 1 and None not in makers:
        values["Manufacturer"] = makers.pop()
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


def coordsystem(info: Any) -> dict[str, Any] | None:
    points = [point for point in info["dig"] or () if point["coord_frame"] == _HEAD_FRAME]
    groups = {
        "AnatomicalLandmark": {
            _LANDMARKS[p["ident"]]: p["r"]
            for p in points
            if p["kind"] == _CARDINAL and p["ident"] in _LANDMARKS
        },
        "HeadCoil": {f"coil{p['ident']}": p["r"] for p in points if p["kind"] == _HPI},
    }
    if not any(groups.values()):
        return None
    # A FIF file's head frame is Neuromag's, whichever system recorded the data.
    system: dict[str, Any] = {"MEGCoordinateSystem": "ElektaNeuromag", "MEGCoordinateUnits": "m"}
    for prefix, positions in groups.items():
        if positions:
            rounded = {name: [round(float(x), 7) for x in xyz] for name, xyz in positions.items()}
            system[f"{prefix}Coordinates"] = rounded
            system[f"{prefix}CoordinateSystem"] = "ElektaNeuromag"
            system[f"{prefix}CoordinateUnits"] = "m"
    return system
