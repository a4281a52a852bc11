"""The average head and the mask of its face that pydeface ships.

They are read as data. pydeface is never imported, since that imports nipype, which goes online.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from bidsforge.modalities.images.nifti_file import NiftiFile

#: The size of a voxel, in mm, at which heads are registered and checked.
GRAIN = 2.0


@dataclass(frozen=True)
class Volume:
    voxels: Any
    affine: Any

    @classmethod
    def read(cls, nifti: NiftiFile) -> Volume:
        """Its first volume, as stored."""
        voxels = nifti.stored().reshape(*(*nifti.shape, 1)[:3], -1, order="F")
        return cls(voxels[..., 0], nifti.affine)

    def coarse(self) -> Volume:
        """Averaged over blocks of about ``GRAIN``."""
        sizes = np.linalg.norm(self.affine[:3, :3], axis=0)
        steps = np.clip(np.rint(GRAIN / sizes - 0.01), 1, self.voxels.shape).astype(int)
        x, y, z = counts = self.voxels.shape // steps
        whole = self.voxels[tuple(slice(n) for n in counts * steps)]
        blocks = np.nan_to_num(whole.astype("f4"), posinf=0, neginf=0)
        blocks = blocks.reshape(x, steps[0], y, steps[1], z, steps[2])
        grid = np.diag([*steps, 1.0])
        grid[:3, 3] = (steps - 1) / 2
        return Volume(blocks.mean(axis=(1, 3, 5)), self.affine @ grid)

    def seen_from(self, other: Volume, to_own: Any, **how: Any) -> Any:
        """On the grid of ``other``, whose world coordinates ``to_own`` turns into this one's."""
        matrix = np.linalg.inv(self.affine) @ to_own @ other.affine
        return ndimage.affine_transform(self.voxels, matrix, output_shape=other.voxels.shape, **how)


@dataclass(frozen=True)
class Template:
    """``brain`` is on the grid of ``head``, and lies well within the skull."""

    head: Volume
    face: Volume
    brain: Any


@cache
def template() -> Template:
    spec = find_spec("pydeface")
    assert spec and spec.submodule_search_locations
    folder = Path(spec.submodule_search_locations[0], "data")
    head = Volume.read(NiftiFile.read(folder / "mean_reg2mean.nii.gz")).coarse()
    kept = Volume.read(NiftiFile.read(folder / "facemask.nii.gz"))
    # The mask stops just short of its grid's edges. Without them it extends to any nose or chin.
    rim = 6
    inner = np.eye(4)
    inner[:3, 3] = rim
    face = (kept.voxels[rim:-rim, rim:-rim, rim:-rim] < 0.5).astype("u1")
    return Template(head, Volume(face, kept.affine @ inner), _brain(head.voxels))


def _brain(head: Any) -> Any:
    """The thickest bright part, which the dark skull and thin bridges cut off from the rest."""
    middle = head[tuple(slice(2 * n // 5, 3 * n // 5) for n in head.shape)]
    is_bright = ndimage.gaussian_filter(head, 1) > 0.55 * np.percentile(middle, 75)
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(is_bright)) * GRAIN
    parts, _ = ndimage.label(depth > 12)
    core = parts == np.argmax(np.bincount(parts[parts > 0]))
    return ndimage.distance_transform_edt(~core) * GRAIN <= 8
