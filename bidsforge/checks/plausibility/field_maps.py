"""Images that should be encoded in opposite directions, and state the same one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

from bidsforge.checks.context import sidecar_place
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import BidsforgeError, Finding
from bidsforge.modalities.images.stored import StoredImage

_KEY = "PhaseEncodingDirection"
_FIX = f"Distortion cannot be estimated from one direction. Check {_KEY} against the scanner's."


def check_field_maps(dataset: Dataset) -> Iterator[Finding]:
    sessions = defaultdict(list)
    for file in dataset.files:
        is_echo_planar = file.name.suffix in ("epi", "bold", "sbref", "dwi", "m0scan")
        if is_echo_planar and StoredImage.is_one(file.path) and not dataset.is_ignored(file):
            sessions[file.name.subject, file.name.session].append(file)
    for files in sessions.values():
        if any("dir" in file.name.entities or file.name.suffix == "epi" for file in files):
            yield from _in_session(dataset, files)


def _in_session(dataset: Dataset, files: Sequence[DataFile]) -> Iterator[Finding]:
    stated = {f.relative: str(d) for f in files if (d := dataset.sidecar(f).get(_KEY))}
    files = [file for file in files if file.relative in stated]
    clashes = {
        second.relative: (second, first)
        for first, second in combinations(files, 2)
        if stated[first.relative] == stated[second.relative] and _are_opposed(first, second)
    }
    maps = [file for file in files if file.name.suffix == "epi"]
    # A lone field map is opposed by the runs that it corrects.
    if maps and not clashes and len(set(stated.values())) == 1:
        runs = [file for file in files if _is_corrected(dataset, file, maps[0])]
        clashes = {maps[0].relative: (maps[0], runs[0])} if runs else {}
    for file, other in clashes.values():
        if _lie_alike(dataset, file, other):
            message = f"{_KEY} is {stated[file.relative]}, as in {other.path.name}, its opposite."
            place = sidecar_place(dataset, file, _KEY)
            yield Finding.warning("plausibility.field-map", message, _FIX, place)


def _are_opposed(first: DataFile, second: DataFile) -> bool:
    """Labels are free: AP and PA say so themselves, and any two do in a pair of field maps."""
    a, b = (file.name.entities.get("dir", "").upper() for file in (first, second))
    if not (a and b) or a == b:
        return False
    is_pair = first.name.replace(dir=None) == second.name.replace(dir=None)
    return (a == b[::-1] and a.isalpha()) or (is_pair and first.name.suffix == "epi")


def _is_corrected(dataset: Dataset, run: DataFile, field_map: DataFile) -> bool:
    own, its = dataset.sidecar(field_map), dataset.sidecar(run)
    is_named = any(str(p).endswith(run.path.name) for p in _listed(own.get("IntendedFor")))
    sources = _listed(its.get("B0FieldSource"))
    is_linked = any(name in sources for name in _listed(own.get("B0FieldIdentifier")))
    return run.name.suffix != "epi" and (is_named or is_linked)


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value] * bool(value)


def _lie_alike(dataset: Dataset, *files: DataFile) -> bool:
    """The direction names an axis of the voxels, which may run the other way in one image."""
    if not all(map(dataset.has_content, files)):
        return True
    try:
        first, second = (StoredImage.read(file.path).affine[:3, :3] for file in files)
    except (BidsforgeError, OSError):
        return True
    return bool(((first * second).sum(axis=0) >= 0).all())
