"""A person's MR or CT folder, simulated."""

from __future__ import annotations

from datetime import timedelta
from pathlib import Path

import numpy as np

from bidsforge import testing

# Coarse voxels, so that a small image still holds a whole head and its landmarks.
_SHAPE, _SPACING = (24, 28, 20), 10.0


def write_anatomy(
    folder: Path, subject: str, rng: np.random.Generator, modality: str = "MR", nifti: bool = False
) -> Path:
    """Writes ``<folder>/<subject>__<modality>``, scanned some days before the recordings."""
    folder, voxels = folder / f"{subject}__{modality}", testing.phantom(rng, _SHAPE)
    if nifti:
        testing.write_nifti(folder / f"{subject}_{modality}.nii.gz", voxels, spacing=_SPACING)
    elif modality == "MR":
        start = testing.PLANTED_START - timedelta(days=9)
        name = "Anat_t1_mprage_sag_ipat2_1p0iso"
        testing.DicomSeries(name, 2, testing.MR_SEQUENCES["mprage"], start, spacing=_SPACING).write(
            folder, voxels
        )
    else:
        start, kind = testing.PLANTED_START - timedelta(days=2), "ORIGINAL\\PRIMARY\\AXIAL"
        testing.DicomSeries("Head", 2, None, start, kind, spacing=_SPACING).write(folder, voxels)
    return folder
