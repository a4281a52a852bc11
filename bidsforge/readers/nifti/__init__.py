"""NIfTI images."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.nifti.image import NiftiImage

    return NiftiImage(path)


FORMAT = Format("NIfTI", (".nii", ".nii.gz"), _open, companions=(".bval", ".bvec"))
