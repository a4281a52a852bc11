"""Telling images from other files. Detection imports this, so it imports no reader's library."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice
from pathlib import Path

from bidsforge.readers import dicom, nifti, parrec

_PACKED = (".zip", ".tar", ".gz", ".tgz", ".bz2", ".tbz", ".tbz2", ".xz", ".txz")
_IMAGE_ENDINGS = (".nii", ".nii.gz", ".par", ".dcm.gz", ".dicom.zip", ".dcm.zip", ".dicom.tgz")
_LOOKED_AT = 100


def is_image(path: Path) -> bool:
    """NIfTI by its name, DICOM and PAR/REC by their first bytes, or an archive of any of them."""
    if (is_nifti := nifti.FORMAT.claims(path)) or not path.is_file():
        return is_nifti
    with path.open("rb") as file:
        if dicom.begins_as_dicom(file.read(132)) or parrec.is_header(path):
            return True
    return path.name.lower().endswith(_PACKED) and _holds_images(path)


def _holds_images(archive: Path) -> bool:
    """Going by its first files."""
    from bidsforge.readers import archives

    with suppress(OSError, *archives.DAMAGE):
        for name, opener in islice(archives.entries(archive), _LOOKED_AT):
            if name.lower().endswith(_IMAGE_ENDINGS):
                return True
            if file := opener():
                with file:
                    if dicom.begins_as_dicom(file.read(132)):
                        return True
    return False
