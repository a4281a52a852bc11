"""What kind of image a scan is, going by its name and by how it was acquired."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bidsforge.modalities.images.image import DATATYPES, FIELD_MAPS
from bidsforge.modalities.images.scan import Scan

#: An echo-planar series of at most this many volumes may be for distortion correction.
FEW_VOLUMES = 10
# Six directions and one unweighted volume are the least that gives a tensor.
_FEW_DIFFUSION_VOLUMES = 6
_SHORTEST_T2_ECHO = 0.03

_LOCALISER = r"locali[sz]er|scout|survey|smartbrain|3.?pl(ane)?|calibration|asset.?cal|topogram"
_FIELD_MAP = r"field.?map|fmap|b0.?map|gre.?field|fm2d|phasediff"
_REVERSED = r"topup|pepolar|distort|blip|se.?epi|spin.?echo|rev(erse)?.?(pe|phase|pol)"
_DIFFUSION = r"dwi|dti|dmri|diffusion|(?<![a-z])diff(?![a-z])|ep_b\d"
# Not "restart", nor the "restore" of a bias-corrected image.
_REST = r"(?<![a-z])(rest(ing)?(state|e[oc]|fmri|bold|run)?(?![a-z])|rs.?fmri)"
_FUNCTIONAL = rf"bold|fmri|func|{_REST}|task-|sbref|epfid|(?<![a-z])epi(?![a-z])"
# These would pass for another kind, and BIDS wants metadata for them that headers lack.
_UNSUPPORTED = (
    r"(?<![a-z])(p?c?asl|(tof|mra|dsc|dce)(?![a-z]))|angio|perfusion|mp2rage|swi(?![a-z])"
    r"|t[12].?map|setter"
)
_T2_STAR = r"t2.?(star|\*)"
_T1 = r"(?<![a-z])t1(?!\d)|mp.?rage|spgr|bravo"
_T2 = r"(?<![a-z])t2(?!\d)"


def _says(scan: Scan, pattern: str) -> bool:
    sequence = ("SequenceName", "PulseSequenceName", "(0019,109E)")
    text = f"{scan.description} {scan.text('FileName', *sequence)}"
    return bool(re.search(pattern, text, re.IGNORECASE))


def why_skipped(scan: Scan) -> str | None:
    """What a scan is, if it is none that belongs in a raw dataset."""
    modality = scan.fields.get("Modality", "MR")
    if not scan.shape[0] or modality not in ("MR", "CT"):
        return "no MR or CT image"
    # A functional localiser is a task, whatever its name.
    is_named_so = _says(scan, _LOCALISER) and not (_is_echo_planar(scan) and scan.volumes > 1)
    is_named_so &= not scan.is_reference
    if is_named_so or "LOCALIZER" in scan.image_type or not scan.is_stack:
        return "a localiser"
    is_derived = scan.image_type[0] == "DERIVED" and not _says(scan, _FIELD_MAP)
    return "derived by the scanner" if is_derived or scan.description == "MoCoSeries" else None


def guess_suffix(scan: Scan, session: Sequence[Scan]) -> str | None:
    """A suffix, with ``fieldmap`` for any part of a gradient-echo field map; None if unsure."""
    stated = scan.file_suffix
    if stated in DATATYPES:
        return "fieldmap" if stated in FIELD_MAPS else stated
    if scan.fields.get("Modality") == "CT":
        return "ct"
    if _says(scan, _UNSUPPORTED) or "ASL" in scan.image_type:
        return None
    if _says(scan, _T2_STAR) and not _says(scan, "bold|fmri"):
        return None
    if _is_echo_planar(scan) or _is_diffusion(scan):
        return _echo_planar_kind(scan, session)
    if _says(scan, _FIELD_MAP) or "B0 MAP" in scan.image_type:
        return "fieldmap"
    if scan.volumes > 1:
        return None
    return _anatomy_by_name(scan) or _anatomy_by_timing(scan)


def is_resting(scan: Scan) -> bool:
    return bool(re.search(_REST, scan.description, re.IGNORECASE))


def _is_echo_planar(scan: Scan) -> bool:
    if sequence := scan.text("ScanningSequence", "EchoPlanarPulseSequence"):
        return "EP" in sequence or "YES" in sequence
    return _says(scan, f"{_FUNCTIONAL}|{_REVERSED}") or scan.volumes > FEW_VOLUMES


def _is_diffusion(scan: Scan) -> bool:
    # Diffusion needs a spin echo, whatever a task is called.
    is_named_so = _says(scan, _DIFFUSION) and not _says(scan, "epfid")
    return scan.is_diffusion or "DIFFUSION" in scan.image_type or is_named_so


def _echo_planar_kind(scan: Scan, session: Sequence[Scan]) -> str:
    if _is_for_distortion(scan, session):
        return "epi"
    if scan.volumes == 1 and (scan.is_reference or not _is_diffusion(scan)):
        return "sbref"
    return "dwi" if _is_diffusion(scan) else "bold"


def _is_short(scan: Scan) -> bool:
    return scan.volumes <= (_FEW_DIFFUSION_VOLUMES if _is_diffusion(scan) else FEW_VOLUMES)


def _is_for_distortion(scan: Scan, session: Sequence[Scan]) -> bool:
    if not _is_short(scan):
        return False
    is_spin_echo = "SE" in scan.text("ScanningSequence") or _says(scan, "epse")
    if _says(scan, f"{_FIELD_MAP}|{_REVERSED}") or (is_spin_echo and not _is_diffusion(scan)):
        return True
    alike = [s for s in session if s.shape == scan.shape and s.direction and not s.is_reference]
    runs = [other for other in alike if not _is_short(other)]
    # A short scan with a run's own name and direction is that run, stopped early.
    if any((run.protocol, run.direction) == (scan.protocol, scan.direction) for run in runs):
        return False
    return bool(runs) and any(other.direction == (scan.direction or "")[::-1] for other in alike)


def _anatomy_by_name(scan: Scan) -> str | None:
    is_t1, is_t2 = _says(scan, _T1), _says(scan, _T2)
    if _says(scan, "flair|dark.?fluid|da-fl") and not is_t1:
        return "FLAIR"
    if is_t2 and _anatomy_by_timing(scan) == "FLAIR":
        return "FLAIR"
    if is_t2 and not is_t1 and 0 < (scan.echo_time or 0) < _SHORTEST_T2_ECHO:
        return None  # The proton-density half of a dual echo, or a gradient echo.
    if is_t1 != is_t2:
        return "T1w" if is_t1 else "T2w"
    is_ct = "Modality" not in scan.fields and _says(scan, "(?<![a-z])ct(?![a-z])")
    return "ct" if is_ct else None


def _anatomy_by_timing(scan: Scan) -> str | None:
    echo, repetition, inversion = (
        time or 0 for time in (scan.echo_time, scan.repetition_time, scan.inversion_time)
    )
    if echo >= 0.06 and repetition >= 1.5:
        return "FLAIR" if inversion >= 1.5 else None if inversion else "T2w"
    is_prepared = 0.3 <= inversion <= 1.5 and scan.fields.get("MRAcquisitionType") == "3D"
    return "T1w" if is_prepared and 0 < echo < 0.01 else None
