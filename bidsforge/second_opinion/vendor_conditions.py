"""What a vendor's file has to show before a known difference applies to it."""

from __future__ import annotations

import math
import re

from bidsforge.second_opinion.conditions import Case, is_added, markers_of
from bidsforge.second_opinion.difference import Difference

_KIT = (".con", ".sqd")


def _is_source(case: Case, *endings: str) -> bool:
    return case.theirs.reader == "MNE" and case.has(*endings)


def is_unseen_seam(case: Case, found: Difference) -> bool:
    is_bti = bool(re.match(r"[a-z]{1,3},rf", case.theirs.paths[0].name))
    is_joined = is_bti or _is_source(case, ".ds", ".raw", ".cnt", ".mefd")
    return is_joined and is_added(found, "BAD_ACQ_GAP")


def is_rounded_range(case: Case, found: Difference) -> bool:
    """The two values have to lie within a five-thousandth, or a hundredth of a microvolt."""
    if not _is_source(case, ".eeg"):
        return False
    ours, theirs = (float(str(value).removesuffix(" µV")) for value in (found.ours, found.theirs))
    return math.isclose(ours, theirs, rel_tol=2e-4, abs_tol=0.01)


def is_analog_pulse(case: Case, found: Difference) -> bool:
    """The line that an event is named after has to pass the threshold at that very sample."""
    if not _is_source(case, *_KIT):
        return False
    if found.aspect == "triggers":
        return True
    ours, theirs = markers_of(found)
    names = [trace.name for trace in case.theirs.traces]
    if theirs or not (ours and ours.onset and ours.label in names):
        return False
    at = round(ours.onset * case.theirs.sfreq)
    ((before, after),) = next(case.theirs.read([names.index(ours.label)], [(at - 1, at + 1)]))
    return bool(before <= 1 < after or after < 0.8 <= before)


def is_ctf_rejection(case: Case, found: Difference) -> bool:
    if not _is_source(case, ".ds"):
        return False
    ours, theirs = markers_of(found)
    folder = case.theirs.paths[0]
    if ours and not theirs and ours.duration and (folder / "ClassFile.cls").is_file():
        return True
    labels = [marker.label for marker in (ours, theirs) if marker]
    is_segment = all(re.fullmatch(r"BAD_segment|bad_\d+", label) for label in labels)
    return is_segment and (folder / "bad.segments").is_file()


def is_passed_over(case: Case, found: Difference) -> bool:
    return _is_source(case, ".mff", ".raw") and any(is_added(found, c) for c in ("sync", "TREV"))


def is_lasting_state(case: Case, found: Difference) -> bool:
    ours, theirs = markers_of(found)
    if ours or not (theirs and theirs.onset and _is_source(case, ".raw")):
        return False
    earlier = (m.onset or 0 for m in case.theirs.markers if m.label == theirs.label)
    return any(0 < (theirs.onset - onset) * case.theirs.sfreq < 1.5 for onset in earlier)


def is_in_converter_steps(case: Case, found: Difference) -> bool:
    """The header then states their bits and range."""
    if not _is_source(case, ".raw"):
        return False
    with case.theirs.paths[0].open("rb") as file:
        head = file.read(30)
    return any(head[26:28]) and any(head[28:30])
