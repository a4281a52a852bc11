"""The scans in a set of files, and whether they are one person's."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding, listing
from bidsforge.modalities.images.scan import (
    Scan,
    component,
    direction_of,
    in_order,
    person_in,
    time_of_day,
)
from bidsforge.readers.dicom.series import dicom_scans
from bidsforge.readers.nifti import FORMAT as NIFTI
from bidsforge.readers.nifti.image import NiftiImage, NiftiSource


def find_scans(paths: Iterable[Path]) -> tuple[list[Scan], list[Finding]]:
    """The DICOM and NIfTI images among ``paths`` as acquired, and what was passed over."""
    others = dict.fromkeys(paths)
    items: list[Scan | Finding] = []
    for path in list(filter(NIFTI.claims, others)):
        del others[path]
        try:
            image = NiftiImage(path)
        except BidsforgeError as error:
            items.append(error.finding)
            continue
        items.append(_nifti_scan(image))
        for companion in image.files:
            others.pop(companion, None)
    items += dicom_scans(others)
    scans = [item for item in items if isinstance(item, Scan)]
    findings = [item for item in items if isinstance(item, Finding)]
    for copy in _converted_before(scans):
        message = f"{copy.label} was made from DICOM series {copy.number}, which is used instead."
        findings.append(Finding.info("image.skipped", message, "Nothing to do.", copy.path))
        scans.remove(copy)
    return in_order(scans), findings


def _converted_before(scans: Sequence[Scan]) -> list[Scan]:
    """NIfTI files that an earlier conversion left beside their DICOM."""

    def likeness(scan: Scan) -> object:
        return scan.number, sorted(scan.shape), scan.volumes

    files = [scan for scan in scans if isinstance(scan.source, NiftiSource)]
    series = [likeness(scan) for scan in scans if scan not in files]
    return [scan for scan in files if scan.number and likeness(scan) in series]


def _nifti_scan(image: NiftiImage) -> Scan:
    nifti, fields = image.nifti, {**image.fields, "FileName": image.stem.name}
    is_phase = re.search(r"(_ph|_part-phase_\w+|_phase(diff|\d)?)$", image.stem.name)
    kind = "real" if fields.get("Units") == "Hz" else ""
    subject = re.match(r"sub-([^_]+)", image.stem.name)
    echo = fields.get("EchoNumber", "")
    return Scan(
        NiftiSource(nifti.path),
        nifti.path,
        f"{nifti.path.name} ({'×'.join(map(str, nifti.shape))})",
        str(nifti.path),
        fields,
        nifti.shape[:3],
        nifti.volumes,
        moment=image.start or time_of_day(fields.get("AcquisitionTime", ""), None),
        component=kind or ("phase" if is_phase else component(fields.get("ImageType", ""))),
        echo_time=image.seconds("EchoTime"),
        echo_number=int(echo) if echo.isdecimal() else None,
        repetition_time=image.seconds("RepetitionTime") or nifti.repetition_time,
        inversion_time=image.seconds("InversionTime"),
        direction=_direction(image),
        is_diffusion=image.has_b_values,
        person=(*person_in(fields), subject[1] if subject else ""),
    )


def _direction(image: NiftiImage) -> str | None:
    stated = re.fullmatch("([ijk])(-?)", image.fields.get("PhaseEncodingDirection", ""))
    if not (stated and image.nifti.is_oriented):
        return None
    return direction_of(image.nifti.affine[:3, "ijk".index(stated[1])] * (-1 if stated[2] else 1))


def require_one_person(scans: Sequence[Scan], subject: str) -> None:
    """Two people differ in an id, name, birth date or sex that both have. None is printed."""
    people: list[list[Scan]] = []
    for scan in scans:
        same = (group for group in people if not any(_differ(scan, other) for other in group))
        if group := next(same, None):
            group.append(scan)
        else:
            people.append([scan])
    if len(people) > 1:
        raise BidsforgeError(
            "image.several-people",
            f"The images for sub-{subject} are of {len(people)} patients, going by id, name, "
            f"birth date and sex. One of each: {listing(_examples(people), 4)}.",
            "Convert each person's files apart. If they are one person's, pass "
            "--set same_person=true.",
            scans[0].path.parent,
        )


def _differ(a: Scan, b: Scan) -> bool:
    pairs = zip(map(_plain, a.person), map(_plain, b.person), strict=False)
    return any(ours and theirs and ours != theirs for ours, theirs in pairs)


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def _examples(people: Sequence[Sequence[Scan]]) -> Iterator[str]:
    return (group[0].label.rpartition(" (")[0] for group in people)
