"""An image as a dataset holds it, for checks and for the report."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.modalities.images.nifti_file import NiftiFile


class StoredImage(NiftiFile):
    @staticmethod
    def is_one(path: Path) -> bool:
        return path.name.lower().endswith((".nii", ".nii.gz"))

    @property
    def voxel_size(self) -> list[float]:
        return list(abs(self.header["pixdim"][1:4]))

    def axial_slice(self) -> tuple[Any, float]:
        """Of the first volume, above the eyes: a report is passed around, so shows no profile."""
        import nibabel

        library: Any = nibabel
        order = library.io_orientation(self.affine).astype(int)
        right, front, up = np.argsort(order[:, 0])
        index: list[Any] = [slice(None)] * 3 + [0] * (len(self.shape) - 3)
        index[up] = int(self.shape[up] * (0.6 if order[up, 1] > 0 else 0.4))
        plane = np.nan_to_num(np.asarray(library.load(self.path).dataobj[tuple(index)], float))
        plane = (plane if right < front else plane.T)[:: order[right, 1], :: order[front, 1]]
        sizes = np.linalg.norm(self.affine[:3, :3], axis=0)
        return plane, float(sizes[front] / sizes[right])
