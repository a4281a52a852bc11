"""Telling images from other files. Detection imports this, so it imports nothing."""

from __future__ import annotations

import re
from pathlib import Path


def is_image(path: Path) -> bool:
    """NIfTI by its name, or DICOM by its first bytes."""
    if is_nifti(path) or not path.is_file():
        return is_nifti(path)
    with path.open("rb") as file:
        return begins_as_dicom(file.read(132))


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz"))


def begins_as_dicom(head: bytes) -> bool:
    """Old exports have no preamble, and begin with an early element of group 2 or 8."""
    first = rb"[\x02\x08]\x00[\x00\x01\x05\x08]\x00(?:UL|OB|CS|[\x02-\x7f]\x00\x00\x00)"
    return head[128:132] == b"DICM" or bool(re.match(first, head))
