"""Telling images from other files. Detection imports this, so it imports no reader's library."""

from __future__ import annotations

from pathlib import Path

from bidsforge.readers import dicom, nifti


def is_image(path: Path) -> bool:
    """NIfTI by its name, or DICOM by its first bytes."""
    if (is_nifti := nifti.FORMAT.claims(path)) or not path.is_file():
        return is_nifti
    with path.open("rb") as file:
        return dicom.begins_as_dicom(file.read(132))
