"""The MEG's digitised landmarks, as voxels of the T1w image."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import bidsforge as bf

# As FIF numbers its cardinal points.
_LANDMARKS = {"LPA": 1, "NAS": 2, "RPA": 3}


@dataclass(frozen=True)
class WithLandmarks:
    image: bf.Source
    trans: Path
    recording: Path

    def open(self) -> bf.Content:
        image = self.image.open()
        assert isinstance(image, bf.Image)
        return _Marked(image, self)


class _Marked(bf.Image):
    def __init__(self, image: bf.Image, source: WithLandmarks) -> None:
        self.image, self.source = image, source
        self.start, self.identifiers = image.start, image.identifiers
        self.files, self.label = image.files, image.label

    def describe(self) -> bf.DescribedImage:
        return self.image.describe()

    def resolve(self, recording: bf.Recording) -> bf.BidsName:
        return self.image.resolve(recording)

    def write_data(self, recording: bf.Recording, stage: bf.Stage) -> None:
        self.image.write_data(recording, stage)

    def write_sidecars(self, recording: bf.Recording, stage: bf.Stage) -> None:
        nifti, trans = self.describe().nifti, self.source.trans
        try:
            voxels = in_voxels(_on_surface(trans, self.source.recording), nifti)
        except Exception as error:  # MNE raises all kinds for a damaged file.
            message = f"The T1w image gets no landmarks: {str(error).rstrip('.')}."
            fix = "Check that the trans file is this person's, or coregister again."
            stage.note(bf.Finding.warning("cogitate.no-landmarks", message, fix, trans))
        else:
            sidecar = {"AnatomicalLandmarkCoordinates": voxels, **recording.sidecar}
            recording = replace(recording, sidecar=sidecar)
            message = "The landmarks assume that FreeSurfer was run on this very T1w image."
            fix = "They can be a voxel off. Look at the coregistration before source analysis."
            stage.note(bf.Finding.info("cogitate.landmarks-inferred", message, fix, trans))
        self.image.write_sidecars(recording, stage)


def _on_surface(trans: Path, recording: Path) -> dict[str, Any]:
    """In FreeSurfer's surface coordinates, in mm."""
    import mne
    from mne.io.constants import FIFF

    transform = mne.read_trans(trans, verbose="error")
    if transform["from"] == FIFF.FIFFV_COORD_MRI:
        transform = mne.transforms.invert_transform(transform)
    if (transform["from"], transform["to"]) != (FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI):
        raise ValueError("the transform is not between head and MRI")
    points = {
        point["ident"]: mne.transforms.apply_trans(transform, point["r"]) * 1000
        for point in mne.io.read_info(recording, verbose="error")["dig"] or ()
        if (point["kind"], point["coord_frame"]) == (FIFF.FIFFV_POINT_CARDINAL, transform["from"])
    }
    if not points.keys() >= set(_LANDMARKS.values()):
        raise ValueError("the recording has no digitised nasion and ears")
    return {name: points[ident] for name, ident in _LANDMARKS.items()}


def in_voxels(points: dict[str, Any], nifti: bf.NiftiFile) -> dict[str, list[float]]:
    """FreeSurfer's surface coordinates are the scanner's, with the volume's centre as origin."""
    if not nifti.is_oriented:
        raise ValueError("the image states no orientation")
    shape, to_voxels = np.array(nifti.shape[:3]), np.linalg.inv(nifti.affine[:3, :3])
    voxels = {name: shape / 2 + to_voxels @ point for name, point in points.items()}
    if outside := [name for name, at in voxels.items() if not ((at >= -1) & (at <= shape)).all()]:
        raise ValueError(f"{bf.listing(outside)} would lie outside it")
    return {name: at.round(3).tolist() for name, at in voxels.items()}
