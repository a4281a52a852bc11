"""Electrode positions in head coordinates, from a Polhemus file or the lab's head model."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf

Floats = NDArray[np.float64]
NET_CHANNELS = 129
# The electrodes of the net that the study takes for the nasion, the left ear and the right.
_NET_LANDMARKS = [17 - 1, 48 - 1, 113 - 1]
_HEAD_RADIUS = 0.1


def read_elp(path: Path, names: Sequence[str]) -> bf.Electrodes:
    """Three fiducials, then the points of ``names`` in order, and perhaps two spare ones."""
    rows = (line.removeprefix("%F").split() for line in bf.read_text(path).splitlines())
    points = np.array([point for row in rows if (point := _point(row))]).reshape(-1, 3)
    if len(points) - 3 not in (len(names), len(names) + 2):
        cause = f"it has {len(points)} points, not 3 fiducials and {len(names) + 2} electrodes"
        raise bf.unreadable(path, "Polhemus", cause)
    width = np.linalg.norm(points[1] - points[2])
    # No unit is stated, but a head is 10 to 25 cm wide.
    per_metre = next((scale for scale in (1, 100, 1000) if 0.1 <= width / scale <= 0.25), None)
    if per_metre is None:
        raise bf.unreadable(path, "Polhemus", f"its ears are {width:g} units apart")
    placed = _in_head_frame(points[3 : 3 + len(names)] / per_metre, points[:3] / per_metre, path)
    return _electrodes(names, placed, "Digitised with a Polhemus tracker.")


def _point(fields: Sequence[str]) -> list[float] | None:
    try:
        point = [float(field.replace(",", ".")) for field in fields]
    except ValueError:
        return None
    return point if len(point) == 3 else None


def net_positions(model: Any, path: Path) -> Floats:
    """The 129 electrodes of a head-model struct, in metres."""
    try:
        points = np.array(model["Electrode"]["CoordOnSphere"], float) * _HEAD_RADIUS
    except (KeyError, IndexError, TypeError, ValueError):
        points = np.empty(0)
    if points.shape != (NET_CHANNELS, 3):
        raise bf.unreadable(path, "head model", "Electrode.CoordOnSphere is not 129 by 3 numbers")
    return _in_head_frame(points, points[_NET_LANDMARKS], path)


def net_electrodes(model: Any, names: Sequence[str], path: Path) -> bf.Electrodes:
    description = (
        "The lab's spherical head model at a radius of 10 cm, not measured. Electrodes 17, 48 "
        "and 113 stand in for the nasion and the ears."
    )
    return _electrodes(names, net_positions(model, path), description)


def _in_head_frame(points: Floats, landmarks: Floats, path: Path) -> Floats:
    """X runs through the ears to the right, Y through the nasion, and Z up."""
    nasion, left, right = landmarks
    if not (np.isfinite(points).all() and np.linalg.norm(np.cross(right - left, nasion - left))):
        raise bf.unreadable(path, "positions", "a point is missing, or the landmarks lie in a line")
    across = (right - left) / np.linalg.norm(right - left)
    origin = left + across * np.dot(nasion - left, across)
    forward = (nasion - origin) / np.linalg.norm(nasion - origin)
    placed = (points - origin) @ np.array([across, forward, np.cross(across, forward)]).T
    if np.median(placed[:, 2]) <= 0:
        raise bf.unreadable(path, "positions", "its landmarks are not nasion, left and right")
    return np.asarray(placed)


def _electrodes(names: Sequence[str], points: Floats, description: str) -> bf.Electrodes:
    positions = dict(zip(names, map(tuple, np.round(points, 6).tolist()), strict=True))
    return bf.Electrodes(positions, "CapTrak", "m", description)
