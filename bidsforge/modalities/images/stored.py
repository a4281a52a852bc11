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
        return self._plane(2, 0.6)

    def profile(self) -> tuple[Any, float]:
        """The middle slice, with the face to the right. Only for an image that has none."""
        return self._plane(0, 0.5)

    def _plane(self, across: int, share: float) -> tuple[Any, float]:
        """At ``share`` of the way along an axis of RAS, and its voxels' height over their width."""
        import nibabel

        library: Any = nibabel
        order = library.io_orientation(self.affine).astype(int)
        axes = list(np.argsort(order[:, 0]))
        cut, (wide, high) = axes.pop(across), axes
        index: list[Any] = [slice(None)] * 3 + [0] * (len(self.shape) - 3)
        index[cut] = int(self.shape[cut] * (share if order[cut, 1] > 0 else 1 - share))
        plane = np.nan_to_num(np.asarray(library.load(self.path).dataobj[tuple(index)], float))
        plane = (plane if wide < high else plane.T)[:: order[wide, 1], :: order[high, 1]]
        sizes = np.linalg.norm(self.affine[:3, :3], axis=0)
        return plane, float(sizes[high] / sizes[wide])
