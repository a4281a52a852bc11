"""Whether the files of one image make whole volumes, with none missing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from bidsforge.findings import listing, plural
from bidsforge.modalities.images.kinds.physics import Physics
from bidsforge.readers.dicom.headers import Instance, numbers

_SLICES_IN_MOSAIC = ("(0019,100A)", "(0065,1050)")


@dataclass(frozen=True)
class Stack:
    """``files`` leaves out an unfinished last volume. ``gap`` says what is missing.

    ``slices`` is None for a mosaic that does not state them.
    """

    files: Sequence[Instance]
    slices: int | None
    volumes: int
    is_mosaic: bool = False
    gap: str | None = None
    planned_slices: int = 0


def stack(files: Sequence[Instance], frames: int, fields: Mapping[str, str]) -> Stack:
    """``files`` are in the order of their numbers, and hold ``frames`` frames of this image."""
    if {"MOSAIC", "VFRAME"} & set(fields.get("ImageType", "").split("\\")):
        stated = (int(n) for key in _SLICES_IN_MOSAIC for n in numbers(fields.get(key, "")))
        return Stack(files, next(stated, None), len(files), is_mosaic=True)
    if frames > len(files):
        *earlier, last = (sum(file.frames.values()) for file in files)
        # Siemens XA has a file a volume, and stores the one in which a scan was stopped.
        if len(set(earlier)) == 1 and last < earlier[0] == len(files[0].positions):
            return Stack(files[:-1], earlier[0], len(earlier))
        slices = len(files[0].positions) if files[0].positions[0] else frames // len(files)
        gap = "its frames do not make whole volumes" if frames % slices else None
        return Stack(files, slices, frames // slices, gap=gap)
    return _of_slices(files, fields)


def _of_slices(files: Sequence[Instance], fields: Mapping[str, str]) -> Stack:
    depths = [_depth(file) for file in files]
    counts = Counter(depths)
    slices, volumes = len(counts), min(counts.values())
    whole = slices * volumes
    if whole < len(files):
        is_cut_short = len(files) - whole < slices and volumes > 1
        if is_cut_short and set(Counter(depths[:whole]).values()) == {volumes}:
            return Stack(files[:whole], slices, volumes)
        lacking = slices * max(counts.values()) - len(files)
        return Stack(files, slices, volumes, gap=f"its volumes lack {plural(lacking, 'slice')}")
    steps = [b - a for a, b in pairwise(sorted(counts))]
    # CT changes its spacing on purpose; a lost slice shows in its file numbers instead.
    if steps and fields.get("Modality") != "CT" and max(steps) > 1.5 * median(steps):
        gap = f"two of its slices are {max(steps):.3g} mm apart, and most {median(steps):.3g} mm"
        return Stack(files, slices, volumes, gap=gap)
    return Stack(files, slices, volumes, planned_slices=_planned_slices(fields))


def _depth(file: Instance) -> float:
    """The slice's place along its normal, in mm."""
    if len(file.orientation) != 6 or len(file.positions[0]) != 3:
        return float(file.number or 0)
    a, b, c, d, e, f = file.orientation
    x, y, z = file.positions[0]
    return round((b * f - c * e) * x + (c * d - a * f) * y + (a * e - b * d) * z, 2)


def _planned_slices(fields: Mapping[str, str]) -> int:
    """From the protocol, the only witness of slices lost at an end; 0 where it is unknown."""
    physics = Physics(fields)
    if not fields.get("ImageType", "").startswith("ORIGINAL"):
        return 0
    slabs = int(physics.number("sSliceArray.lSize"))
    is_3d = fields.get("MRAcquisitionType") == "3D"
    return slabs * int(physics.number("sKSpace.lImagesPerSlab")) if is_3d else slabs


def numbering_gap(files: Sequence[Instance], *, from_one: bool) -> str | None:
    """Which instance numbers are absent, if the series counts its files one by one."""
    present = sorted({file.number for file in files if file.number is not None})
    steps = [b - a for a, b in pairwise(present)]
    if not steps or (len(steps) > 1 and 1 not in steps) or present[-1] > 100 * len(present):
        return None
    absent = sorted(set(range(1 if from_one else present[0], present[-1])) - set(present))
    return f"the files numbered {listing(absent, 5)} are missing" if absent else None


def volume_gap(files: Sequence[Instance]) -> str | None:
    """Which volumes are absent, where each file states its own."""
    present = {file.volume for file in files if file.volume}
    first = min(present, default=0) // 1000 * 1000 + 1 if files[0].is_split else 1
    absent = [n - first + 1 for n in range(first, max(present, default=0)) if n not in present]
    return f"the volumes numbered {listing(absent, 5)} are missing" if absent else None
