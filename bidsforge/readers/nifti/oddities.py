"""Fields of a NIfTI header that are copied as they are, but that a user should know about."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bidsforge.findings import Finding
from bidsforge.modalities.images.nifti_file import NiftiFile

_OTHER_LENGTHS = {1: "metres", 3: "micrometres"}
_TEMPLATE_SPACES = {3: "Talairach", 4: "MNI", 5: "a template's"}


def header_findings(nifti: NiftiFile) -> Iterator[Finding]:
    if not nifti.is_oriented:
        message = "The header states no orientation, so left and right are unknown."
        yield Finding.warning("nifti.unoriented", message, "Convert from DICOM.")
    elif _is_mirrored(nifti):
        message = "Its qform and sform disagree on left and right, and programs take either."
        yield Finding.warning("nifti.unoriented", message, "Convert from DICOM.")
    for oddity in _oddities(nifti):
        fix = "The header is kept. Check that this is the image as it was acquired."
        yield Finding.warning("nifti.odd", f"Its header says that {oddity}.", fix)


def _is_mirrored(nifti: NiftiFile) -> bool:
    """A qform is a rotation, mirrored if the first of ``pixdim`` is -1."""
    header = nifti.header
    if not (header["qform_code"] and header["sform_code"]):
        return False
    return bool((np.linalg.det(header.get_sform()) < 0) != (header["pixdim"][0] == -1))


def _oddities(nifti: NiftiFile) -> Iterator[str]:
    header = nifti.header
    if length := _OTHER_LENGTHS.get(int(header["xyzt_units"]) & 7):
        yield f"lengths are in {length}, which most programs read as millimetres"
    if space := _TEMPLATE_SPACES.get(int(header["sform_code"] or header["qform_code"])):
        yield f"it is in {space} space, as processed images are"
    if intent := int(header["intent_code"]):
        yield f"its voxels are statistics, labels or the like (intent code {intent})"
    if nifti.volumes > 1 and float(header["toffset"]):
        yield "its first volume is not at time 0 (toffset), though onsets count from that volume"
    if max(nifti.shape[4:], default=1) > 1:
        yield f"it has the shape {nifti.shape}, where BIDS has at most four dimensions"
