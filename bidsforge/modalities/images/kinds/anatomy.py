"""The weighting of an anatomical image. Its times decide, and its name only breaks a tie."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from bidsforge.modalities.images.scan import Scan

_BEFORE = r"(?:(?<![a-z])|(?<=[23]d)|(?<=sag|cor|tra|wip)|(?<=ax)|(?<=\b[se]))"
_T1 = rf"{_BEFORE}t1(?=[23]d|\D|$)|mp.?rage|spgr|bravo"
_T2 = rf"{_BEFORE}t2(?=[23]d|\D|$)"
T2_STAR = r"t2.?(star|\*)|(?<![a-z])(swip?|swan|hemo)(?![a-z])"
_FLAIR = "flair|dark.?fluid|da-fl"
_ANGIO = r"(?<![a-z])([23]d)?(tof|mra|mrv)(?![a-z])|angio"
_PD = rf"{_BEFORE}pdw?(?![a-z])"
# In seconds, as all times here. The first is about that of brain tissue.
_TISSUE_T1, _SHORT_ECHO, _LONG_ECHO, _FLUID_NULL = 1.2, 0.04, 0.06, 1.5


def weighting(scan: Scan, echoes: Sequence[float]) -> str | None:
    """``echoes`` are the echo times of the acquisition that ``scan`` is part of."""
    physics = scan.physics
    if physics.is_angiography or (scan.says(_ANGIO) and not physics.is_spin_echo):
        return "angio"
    if not (scan.echo_time and scan.repetition_time):
        return named_weighting(scan)
    if physics.is_spin_echo:
        return "MESE" if len(echoes) > 2 else _of_spin_echo(scan)
    if physics.is_gradient_echo:
        return _of_gradient_echo(scan, echoes)
    # A sidecar may have the times without the sequence, but only a spin echo lasts this long.
    if scan.echo_time >= _LONG_ECHO:
        return _of_spin_echo(scan)
    named = named_weighting(scan)
    return "T1w" if _is_prepared(scan) else None if named in ("T2w", "FLAIR") else named


def named_weighting(scan: Scan) -> str | None:
    is_t1, is_t2 = scan.says(_T1), scan.says(_T2)
    if scan.says(T2_STAR):
        return None if is_t1 else "T2starw"
    if scan.says(_FLAIR) and not is_t1:
        return "FLAIR"
    named = {"T1w": is_t1, "T2w": is_t2, "PDw": scan.says(_PD)}
    found = [suffix for suffix, is_named in named.items() if is_named]
    return found[0] if len(found) == 1 else None


def _of_spin_echo(scan: Scan) -> str | None:
    echo, repetition = scan.echo_time or 0, scan.repetition_time or 0
    named = named_weighting(scan)
    if re.search(r"(?i)(?<![a-z])(3d)?dir(?![-a-z])", scan.description):
        return None  # BIDS has no name for a double inversion.
    inversion = scan.inversion_time or 0
    if inversion >= 0.3 or (inversion and scan.physics.is_inverted):  # Else it only nulls fat.
        if inversion >= _FLUID_NULL and echo >= _LONG_ECHO:
            return "FLAIR"
        if 0.3 <= inversion <= _FLUID_NULL and echo <= _SHORT_ECHO:
            return "T1w"
        return named if named == "T2w" and inversion < 0.3 else None
    if echo >= _LONG_ECHO and named == "FLAIR" and repetition >= 4:
        return "FLAIR"  # Not every header has the inversion time.
    if scan.physics.is_inverted:
        return named if named == "T1w" and echo <= _SHORT_ECHO else None
    if echo >= _LONG_ECHO and repetition >= 1:
        # An echo-planar readout that lost its private tags still shows in its bandwidth.
        return "T2w" if named == "T2w" or scan.physics.number("PixelBandwidth") < 1000 else None
    if echo <= _SHORT_ECHO and repetition <= 1:
        return "PDw" if named == "PDw" and repetition >= 0.8 else "T1w"
    if echo <= _SHORT_ECHO and repetition >= 1.5:
        return None if named == "T1w" else "PDw"
    return named if named == ("T1w" if echo <= _SHORT_ECHO else "T2w") else None


def _of_gradient_echo(scan: Scan, echoes: Sequence[float]) -> str | None:
    echo, named, physics = scan.echo_time or 0, named_weighting(scan), scan.physics
    if _is_prepared(scan):
        return "T1w"
    if physics.runs(r"tfi|trufi|ci\dd|ciss|fiesta|b-?[ft]fe|ssfp"):  # Balanced: T2 over T1.
        return named if named == "T2w" else None
    if len(echoes) > 1:
        return "T1w" if named == "T1w" and max(echoes) < 0.012 else "MEGRE"
    if echo >= 0.012 or physics.runs("swi|swan") or (named == "T2starw" and echo >= 0.007):
        return "T2starw"
    if physics.words("ScanOptions", "SequenceVariant") & {"MT", "MTC", "MT_GEMS"} and not named:
        return None
    if named in ("T1w", "PDw"):
        return named
    repetition = scan.repetition_time or 0
    ernst = math.degrees(math.acos(math.exp(-repetition / _TISSUE_T1)))
    # Quick single slices are for finding the way, whatever their weighting.
    is_volume = physics.is_3d or repetition >= 0.1
    is_saturated = physics.number("FlipAngle") >= 1.5 * ernst and echo < 0.008
    return "T1w" if is_volume and is_saturated and not named else None


def _is_prepared(scan: Scan) -> bool:
    """An inversion before a train of short gradient echoes, as in MPRAGE."""
    physics, inversion = scan.physics, scan.inversion_time or 0
    is_inverted = 0.3 <= inversion <= 1.6 or (not inversion and physics.runs("t1tfe|bravo|mprage"))
    return is_inverted and physics.is_3d and (scan.echo_time or 0) < 0.012
