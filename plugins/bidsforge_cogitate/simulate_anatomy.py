"""A person's MR or CT folder, simulated."""

from __future__ import annotations

from datetime import timedelta
from pathlib import Path

import numpy as np

from bidsforge import testing
from bidsforge.testing.images import SEQUENCES, DicomSeries, phantom, write_nifti

# Coarse voxels, so that a small image still holds a whole head and its landmarks.
_SHAPE, _SPACING = (24, 28, 20), 10.0


def write_anatomy(
    folder: Path, subject: str, rng: np.random.Generator, modality: str = "MR", nifti: bool = False
) -> Path:
    """Writes ``<folder>/<subject>__<modality>``, scanned some days before the recordings."""
    folder, voxels = folder / f"{subject}__{modality}", phantom(rng, _SHAPE)
    if nifti:
        write_nifti(folder / f"{subject}_{modality}.nii.gz", voxels, spacing=_SPACING)
    elif modality == "MR":
        start = testing.PLANTED_START - timedelta(days=9)
        name = "Anat_t1_mprage_sag_ipat2_1p0iso"
        DicomSeries(name, 2, SEQUENCES["mprage"], start, spacing=_SPACING).write(folder, voxels)
    else:
        start, kind = testing.PLANTED_START - timedelta(days=2), "ORIGINAL\\PRIMARY\\AXIAL"
        DicomSeries("Head", 2, None, start, kind, spacing=_SPACING).write(folder, voxels)
    return folder
