"""Electrodes as directions from the centre of the head, and maps on one common grid."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf

Floats = NDArray[np.float64]
Position = tuple[float, float, float]
#: The grid reaches this far from the vertex, in degrees: a little below the ears' upper edge.
REACH = 105.0
GRID_SIZE = 41
_FARTHEST_GUESS = np.radians(30)
FEWEST = 8
_NOSE_FIRST = ("CTF", "4DBti", "KitYokogawa", "EEGLAB", "EEGLAB-HJ")


def electrode_positions(
    dataset: bf.Dataset, file: bf.DataFile, names: Sequence[str], axes: str
) -> tuple[dict[str, Position], list[bf.Finding]]:
    """The named channels' positions with x to the right and y to the nose, in any one unit."""
    found, notes = _listed(dataset, file, axes)
    if not found:
        found = bf.standard_montage("colin27_1005").positions
        message = "The recording has no positions; those of the 10-05 system are taken by name."
        notes = [bf.Finding.info("n200.template-positions", message, "Add electrodes.tsv.")]
    spelled = {name.casefold(): position for name, position in found.items()}
    placed = {name: position for name in names if (position := spelled.get(name.casefold()))}
    if len(placed) < max(FEWEST, len(names) / 2):
        raise bf.BidsforgeError(
            "n200.no-positions",
            f"Only {len(placed)} of {bf.plural(len(names), 'good EEG channel')} have a position.",
            f"Add electrodes.tsv. Maps need {FEWEST} channels, and half of all.",
            file.path,
        )
    if unplaced := [name for name in names if name not in placed]:
        message = f"Left out for want of a position: {bf.listing(unplaced)}."
        notes.append(bf.Finding.warning("n200.no-positions", message, "Add it to electrodes.tsv."))
    return placed, [note.at(file.path) for note in notes]


def _listed(
    dataset: bf.Dataset, file: bf.DataFile, axes: str
) -> tuple[Mapping[str, Position | None], list[bf.Finding]]:
    listed = dataset.beside(file, "electrodes")
    if listed is None:
        return {}, []
    rows = bf.read_electrodes(listed.path, "", "").positions
    found = {name: p for name, p in rows.items() if p and any(p)}
    frames = dataset.applying(listed, "coordsystem", ".json")
    own = [f for f in frames if f.name.entities.get("space") == listed.name.entities.get("space")]
    system = dataset.sidecar(own[-1]).get("EEGCoordinateSystem", "Other") if own else "Other"
    if axes == "ALS" or (axes == "auto" and system in _NOSE_FIRST):
        found = {name: (-left, front, up) for name, (front, left, up) in found.items()}
    return found, list(_orientation_notes(found, is_guessed=axes == "auto" and system == "Other"))


def _orientation_notes(found: Mapping[str, Position], *, is_guessed: bool) -> Iterator[bf.Finding]:
    fix = "If x points to the nose and y to the left, pass --set axes=ALS; else axes=RAS."
    spelled = {name.casefold(): np.array(position) for name, position in found.items()}
    if {"fz", "pz"} <= spelled.keys():
        right, front, _ = spelled["fz"] - spelled["pz"]
        if front <= abs(right):
            message = "With these axes Fz is not in front of Pz, so maps would be turned."
            raise bf.BidsforgeError("n200.axes", message, fix)
    elif found and is_guessed:
        message = "The positions' axes are not stated; taken as x to the right, y to the nose."
        yield bf.Finding.warning("n200.axes", message, fix)


def directions(points: Floats) -> Floats:
    """Unit vectors from the centre of the sphere that fits the points best."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    offsets = points - np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    return np.asarray(offsets / np.linalg.norm(offsets, axis=1, keepdims=True))


@cache
def grid() -> Floats:
    """A square of directions, seen from above with the nose up; NaN in its corners."""
    right, front = np.meshgrid(*[np.linspace(-REACH, REACH, GRID_SIZE)] * 2)
    polar, azimuth = np.hypot(right, front).ravel(), np.arctan2(front, right).ravel()
    polar = np.radians(np.where(polar <= REACH, polar, np.nan))
    across = np.sin(polar)
    return np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)])


def on_grid(electrodes: Floats, maps: Floats) -> Floats:
    """Maps by electrodes as maps by grid points; NaN where no electrode is near."""
    from scipy.interpolate import RBFInterpolator

    near = (grid() @ electrodes.T).max(axis=1) > np.cos(_FARTHEST_GUESS)
    result = np.full((len(maps), len(near)), np.nan)
    # A little smoothing keeps two electrodes at almost one place from bending the spline.
    spline = RBFInterpolator(electrodes, maps.T, smoothing=1e-3, kernel="linear", degree=0)
    result[:, near] = spline(grid()[near]).T
    return result
