"""The MR and CT that go with M-EEG and iEEG recordings, as DICOM or as NIfTI."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import bidsforge as bf
from bidsforge_cogitate.files import SESSION, subject_label

# CA124__MR in the bundle, CA124_MR_1 from XNAT, SA124_MR_V0 in the consortium's own tree.
_IMAGES = re.compile(
    r"(?:sub-)?(?P<id>[CS][A-Z]\d{3})_(?:\w*_)?(?P<modality>MR|CT)I?(?:_V?\d)?(?:\w*\.nii(\.gz)?)?",
    re.IGNORECASE,
)
_SUFFIXES = {"MR": "T1w", "CT": "ct"}
_OPTIONS = ("series", "defaced", "deface", "same_person")


@dataclass(frozen=True)
class Coregistration:
    """A head-to-MRI transform, and a recording that holds the digitised landmarks."""

    trans: Path
    recording: Path


def with_options(schema: Path) -> dict[str, Any]:
    """A plugin's options schema, with the options for images added."""
    own, general = (
        json.loads(path.read_bytes()) for path in (schema, bf.bundled_schema("generic/imaging"))
    )
    added = {key: general["properties"][key] for key in _OPTIONS}
    return {**own, "properties": {**own.get("properties", {}), **added}}


def plan(
    request: bf.Request,
    subjects: Iterable[str],
    modalities: Sequence[str] = ("MR",),
    coregistrations: Mapping[str, Coregistration] | None = None,
) -> Iterator[bf.PlanItem]:
    """The images of ``subjects``. With ``--subject``, nobody else's headers are read."""
    files, everyone = _image_files(request.source), list(subjects)
    chosen = [request.subject] if request.subject in everyone else everyone
    for modality in modalities:
        for subject in filter(None, chosen):
            if paths := files.get((subject, modality)):
                items = list(_plan_images(request, subject, modality, paths))
                yield from _with_landmarks(items, (coregistrations or {}).get(subject))
        if absent := [subject for subject in chosen if (subject, modality) not in files]:
            yield bf.Finding.info(
                "cogitate.no-anatomy",
                f"There is no {modality} for {bf.listing(absent)}.",
                "The release lacks it for some people; otherwise, add it to the source.",
                request.source,
            )


def _image_files(source: Path) -> dict[tuple[str, str], list[Path]]:
    found = defaultdict(list)
    for path in bf.find_files(source):
        parts = reversed(path.parts[max(len(source.parts) - 1, 0) :])
        if match := next(filter(None, map(_IMAGES.fullmatch, parts)), None):
            found[subject_label(match["id"]), match["modality"].upper()].append(path)
    return dict(found)


def read_scans(
    request: bf.Request, subject: str, paths: Iterable[Path]
) -> tuple[list[bf.Scan], list[bf.Finding]]:
    """No scans if they are of several people. Rules can match each one's field ``Subject``."""

    scans, findings = bf.find_scans(paths)
    try:
        bf.require_one_person(() if request.options.get("same_person") else scans, subject)
    except bf.BidsforgeError as error:
        return [], [error.finding]
    return [replace(scan, fields={**scan.fields, "Subject": subject}) for scan in scans], findings


def image_session(request: bf.Request, subject: str) -> bf.ImageSession:

    rules = [bf.SeriesRule.of(entry) for entry in request.options.get("series", ())]
    defaced, deface = (request.options.get(key, False) for key in ("defaced", "deface"))
    name = bf.BidsName(subject, SESSION)
    return bf.ImageSession(name, rules, defaced, request.task, deface=deface)


def _plan_images(
    request: bf.Request, subject: str, modality: str, paths: Sequence[Path]
) -> Iterator[bf.PlanItem]:

    scans, findings = read_scans(request, subject, paths)
    yield from findings
    session, suffix = image_session(request, subject), _SUFFIXES[modality]
    items = list(session.plan(scans))
    # A defaced copy is marked as derived, and a NIfTI file's name may say nothing.
    volumes = [s for s in scans if s.volumes == 1 and min(s.shape) > 3 and s.is_stack]
    candidates = [
        s for s in volumes if bf.guess_suffix(s, scans) in (None, suffix) or modality == "CT"
    ]
    is_ruled = any(rule.fits(scan) for rule in session.rules for scan in candidates)
    if len(candidates) == 1 and not is_ruled and not _named(items, suffix):
        (only,) = candidates
        message = (
            f"{only.label} is taken as the {suffix}, being the only such volume in {modality}."
        )
        fix = "If it is something else, name it with a rule under 'series'."
        yield bf.Finding.warning("cogitate.anatomy-assumed", message, fix, only.path)
        items = list(session.plan([replace(s, suffix=suffix) if s is only else s for s in scans]))
    yield from items


def _named(items: Sequence[bf.PlanItem], suffix: str) -> list[bf.Recording]:
    return [i for i in items if isinstance(i, bf.Recording) and i.name.suffix == suffix]


def _with_landmarks(
    items: Sequence[bf.PlanItem], coregistration: Coregistration | None
) -> Iterator[bf.PlanItem]:
    from bidsforge_cogitate.landmarks import WithLandmarks

    images = _named(items, "T1w") if coregistration else []
    if coregistration and len(images) > 1:
        message = "There are several T1w images, and the trans file does not say which it is for."
        fix = "To get landmarks, skip the others with a rule under 'series'."
        yield bf.Finding.warning("cogitate.no-landmarks", message, fix, coregistration.trans)
    for item in items:
        if coregistration and len(images) == 1 and item is images[0]:
            source: Any = images[0].source
            marked = WithLandmarks(source, coregistration.trans, coregistration.recording)
            yield replace(images[0], source=marked)
        else:
            yield item
