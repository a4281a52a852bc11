"""NIfTI images: the source and the published file, both as nibabel shows them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.second_opinion.difference import Difference

ENDINGS = (".nii", ".nii.gz")
_PLANES = 24


def load(path: Path) -> Any:
    import nibabel

    return nibabel.load(path, keep_file_open=True, mmap=False)


def image_differences(written: Any, source: Any) -> Iterator[Difference]:
    if written.shape != source.shape:
        yield Difference("length", "the shape", str(written.shape), str(source.shape))
        return
    if not np.allclose(written.affine, source.affine, atol=1e-4, equal_nan=True):
        ours, theirs = (str(image.affine[:3].round(3).tolist()) for image in (written, source))
        yield Difference("positions", "the affine", ours, theirs)
    # In the order of the file, so that a compressed one is unpacked once.
    planes = source.shape[2:]
    for number in np.unique(np.linspace(0, np.prod(planes) - 1, _PLANES).astype(int)):
        plane = tuple(map(int, np.unravel_index(number, planes, order="F")))
        a, b = (np.asarray(image.dataobj[(..., *plane)]) for image in (written, source))
        same = a == b if a.dtype.names else np.isclose(a, b, 1e-6, 0, equal_nan=True)
        if not same.all():
            voxel = tuple(np.argwhere(~same)[0].tolist())
            yield Difference("samples", f"voxel {voxel + plane}", str(a[voxel]), str(b[voxel]))
            return
