"""What a set of points shows of its own axes, origin and units."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bidsforge.modalities.ephys.position_files import Point

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
#: The axes of the systems that BIDS names for a head.
AXES = {
    **dict.fromkeys(("CapTrak", "ElektaNeuromag", "NeuromagElektaMEGIN", "ChietiItab"), "RAS"),
    **dict.fromkeys(("EEGLAB", "EEGLAB-HJ", "CTF", "4DBti", "KitYokogawa"), "ALS"),
}
#: The names that each fiducial goes by, the least ambiguous first.
_FIDUCIALS = {
    "NAS": ("nas", "nasion", "fidnz", "spmnas", "nz"),
    "LPA": ("lpa", "fidt9", "spmlpa", "leftear", "left"),
    "RPA": ("rpa", "fidt10", "spmrpa", "rightear", "right"),
}
#: From ear to ear, in metres: a newborn's head to well past any adult's.
_EARS = (0.05, 0.25)
#: How far from its axis a fiducial may lie, as a part of the distance between the ears.
_OFF_AXIS = 0.02

Vector = NDArray[np.float64]


def fiducial_names(points: Mapping[str, Point | None]) -> dict[str, str]:
    """The names of NAS, LPA and RPA among ``points``. ``Nz`` without the ears is an electrode."""
    spelled = {re.sub(r"[\W_]", "", name).lower(): name for name, p in points.items() if p}
    found = {
        fiducial: name
        for fiducial, names in _FIDUCIALS.items()
        if (name := next((spelled[n] for n in names if n in spelled), None))
    }
    is_whole = len(found) == len(_FIDUCIALS)
    return {k: n for k, n in found.items() if is_whole or n.lower() not in ("nz", "left", "right")}


def units_shown(landmarks: Mapping[str, Point]) -> str | None:
    """The one unit in which the ears are a head's width apart."""
    if not {"LPA", "RPA"} <= set(landmarks):
        return None
    width = np.linalg.norm(np.subtract(landmarks["RPA"], landmarks["LPA"]))
    return next((unit for unit, m in METRES.items() if _EARS[0] <= width * m <= _EARS[1]), None)


def system_shown(landmarks: Mapping[str, Point], axes: str | None) -> str | None:
    """CapTrak or EEGLAB, if the fiducials lie where that system has them."""
    if len(landmarks) < len(_FIDUCIALS) or axes not in ("RAS", "ALS"):
        return None
    nasion, left, right = (np.array(landmarks[name]) for name in _FIDUCIALS)
    if axes == "RAS":
        strays = [*left[1:], *right[1:], nasion[0], nasion[2]]
    else:
        strays = [*(left + right) / 2, left[2], *nasion[1:]]
    is_on_axes = np.abs(strays).max() <= _OFF_AXIS * np.linalg.norm(right - left)
    return ("CapTrak" if axes == "RAS" else "EEGLAB") if is_on_axes else None


def axes_shown(points: Mapping[str, Point | None], landmarks: Mapping[str, Point]) -> str | None:
    """Where x, y and z point, such as ``RAS``: by the fiducials, or else by 10-20 names."""

    def middle(pattern: str) -> Vector:
        found = [p for name, p in points.items() if p and re.fullmatch(pattern, name.upper())]
        return np.mean(found, axis=0) if found else np.full(3, np.nan)

    if len(landmarks) == len(_FIDUCIALS):
        nasion, left, right = (np.array(landmarks[name]) for name in _FIDUCIALS)
        ears = (left + right) / 2
        return _letters(right - left, nasion - ears, middle(".*") - ears)
    rows = "(FP|AF|F|FC|C|CP|P|PO|O|T)"
    right = middle(rows + "[2468]") - middle(rows + "[1357]")
    front, back = middle(r"(FP|AF|F)[Z1-8]"), middle(r"(P|PO|O)[Z1-8]")
    return _letters(right, front - back, middle("CZ") - (front + back) / 2)


def _letters(right: Vector, front: Vector, up: Vector) -> str | None:
    letters = {}
    for vector, names in ((right, "RL"), (front, "AP"), (up, "SI")):
        axis = int(np.abs(vector).argmax())
        if not abs(vector[axis]) > 0.8 * np.linalg.norm(vector):
            return None
        letters[axis] = names[int(vector[axis] < 0)]
    return "".join(letters[axis] for axis in sorted(letters)) if len(letters) == 3 else None
