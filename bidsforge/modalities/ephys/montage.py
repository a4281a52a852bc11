"""Electrode positions, from a standard montage or a file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from bidsforge.findings import BidsforgeError, suggest, unreadable
from bidsforge.modalities.ephys import head_frame
from bidsforge.modalities.ephys.position_files import Point, read_position_file, scaled
from bidsforge.model import Electrodes

_DIRECTIONS = {"R": "right", "L": "left", "A": "forward", "P": "back", "S": "up", "I": "down"}
#: The extent of a cap's electrodes, in metres, with room on both sides but not for a factor of 10.
_CAP = (0.04, 0.4)


def standard_montage(name: str) -> Electrodes:
    """One of MNE's template montages, in head coordinates."""
    import mne

    known = mne.channels.get_builtin_montages()
    try:
        with mne.use_log_level("error"):
            montage = mne.channels.make_standard_montage(name)
    except ValueError:
        raise BidsforgeError(
            "study.invalid", f"'{name}' is not a standard montage.", suggest(name, known)
        ) from None
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"))
    positions = {
        label: (round(float(x), 6), round(float(y), 6), round(float(z), 6))
        for label, (x, y, z) in montage.get_positions()["ch_pos"].items()
    }
    description = f"Template positions ({name}), not measured."
    return Electrodes(positions, "CapTrak", "m", description, is_template=True)


def read_electrodes(
    path: Path, system: str | None = None, units: str | None = None, description: str | None = None
) -> Electrodes:
    """Positions from a table of name, x, y and z, or from a .sfp, .bvct, .elc, .ced or the like.

    Fiducials become ``landmarks``. A ``system`` or ``units`` that is neither given nor shown by
    the file is ``Other`` or ``n/a``. Except for a plain table, one that the file belies is refused.
    """
    file = read_position_file(path)
    points = file.points
    if file.units and units in head_frame.METRES and units != file.units:
        factor = head_frame.METRES[file.units] / head_frame.METRES[units]
        points = {name: scaled(point, factor) for name, point in points.items()}
    fiducials = head_frame.fiducial_names(points)
    landmarks = {key: point for key, name in fiducials.items() if (point := points[name])}
    positions = {name: point for name, point in points.items() if name not in fiducials.values()}
    axes = head_frame.axes_shown(positions, landmarks)
    if not file.is_table:
        if not any(positions.values()):
            raise unreadable(path, "positions", "it has no electrode with a position")
        _check_system(path, system, axes)
        _check_units(path, units, [point for point in points.values() if point])
    if system is None:
        system = head_frame.system_shown(landmarks, axes) or "Other"
    if units is None:
        units = file.units or head_frame.units_shown(landmarks) or "n/a"
    if description is None and (system == "Other" or units == "n/a"):
        description = _description(axes or head_frame.AXES.get(system), system, units)
        description += " They are angles, put on a sphere of radius 1." * file.is_sphere
    return Electrodes(positions, system, units, description, landmarks=landmarks)


def _check_system(path: Path, system: str | None, axes: str | None) -> None:
    wanted = head_frame.AXES.get(system or "")
    if wanted and axes and wanted != axes:
        raise BidsforgeError(
            "electrodes.wrong-system",
            f"In {system}, {_directions(wanted)}; in this file, {_directions(axes)}.",
            "Leave 'system' out, or name the one that the file is in.",
            path,
        )


def _check_units(path: Path, units: str | None, points: Sequence[Point]) -> None:
    """A few electrodes may lie close together, so only a whole cap can be too small."""
    extent = max(max(axis) - min(axis) for axis in zip(*points, strict=True))
    if units not in head_frame.METRES:
        return
    metres = extent * head_frame.METRES[units]
    if metres > _CAP[1] or (metres < _CAP[0] and len(points) >= 16):
        raise BidsforgeError(
            "electrodes.wrong-units",
            f"The positions span {extent:.3g} {units}, which is not the size of a head.",
            "Leave 'units' out, or name those that the file is in.",
            path,
        )


def _directions(axes: str) -> str:
    x, y, z = (_DIRECTIONS[letter] for letter in axes)
    return f"x points {x}, y {y} and z {z} ({axes})"


def _description(axes: str | None, system: str, units: str) -> str:
    lacks = {"axes": not axes, "origin": system == "Other", "units": units == "n/a"}
    unknown = " or ".join(name for name, is_lacking in lacks.items() if is_lacking)
    known = f": {_directions(axes)}" if axes else ""
    return f"Positions as in the source file{known}. The file does not state its {unknown}."
