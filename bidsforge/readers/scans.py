"""The scans in a set of files, and whether they are one person's."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding, listing, plural
from bidsforge.modalities.images.converted import ConvertedSource
from bidsforge.modalities.images.scan import (
    Scan,
    component,
    direction_of,
    in_order,
    person_in,
    time_of_day,
)
from bidsforge.readers import parrec
from bidsforge.readers.archives import Member, PackedSource, Unpacker, is_packed
from bidsforge.readers.dicom.directory import is_directory, listed_files
from bidsforge.readers.dicom.sorting import dicom_scans
from bidsforge.readers.image_files import is_image
from bidsforge.readers.nifti import FORMAT as NIFTI
from bidsforge.readers.nifti.image import NiftiImage, NiftiSource

# Formats of images that are not read, and archives that are not unpacked.
_UNREAD = re.compile(
    r"(?i).*\.(img|hdr|mg[hz]|mnc|nrrd|nhdr|mh[ad]|brik|v|rec|dcm|ima|nii|mif|vmr|7z|rar|iso|zst)"
    r"(\.gz|\.bz2|\.xz)?|2dseq"
)
# How zip, gzip, bzip2, xz and tar files begin.
_PACKED = re.compile(rb"PK[\3\7]|\x1f\x8b|BZh\d|\xfd7zXZ|.{257}ustar", re.DOTALL)


def find_scans(paths: Iterable[Path]) -> tuple[list[Scan], list[Finding]]:
    """The DICOM, PAR/REC and NIfTI images among ``paths`` as acquired, and what was passed over.

    Archives are looked into, and a DICOMDIR stands for the files that it lists.
    """
    files, items = dict.fromkeys(paths), list[Scan | Finding]()
    for index in list(filter(is_directory, files)):
        listed, lost = listed_files(index)
        del files[index]
        files |= dict.fromkeys(listed)
        items += lost
    packed = [path for path in files if is_packed(path.name) and path.is_file()]
    plain = files.keys() - packed
    with tempfile.TemporaryDirectory(prefix="bidsforge-") as folder:
        unpacker = Unpacker(Path(folder))
        items += (finding for archive in packed for finding in _unpack(archive, unpacker))
        found = _read([*(path for path in files if path in plain), *unpacker.members])
        items += (_relocated(item, unpacker.members) for item in found) if packed else found
    scans = [item for item in items if isinstance(item, Scan)]
    findings = [item for item in items if isinstance(item, Finding)]
    for copy in _converted_before(scans):
        message = f"{copy.label} was made from DICOM series {copy.number}, which is used instead."
        findings.append(Finding.info("image.skipped", message, "Nothing to do.", copy.path))
        scans.remove(copy)
    return in_order(scans), findings


def _unpack(archive: Path, unpacker: Unpacker) -> Iterator[Finding]:
    before, unpacker.links = len(unpacker.members), []
    try:
        unpacker.unpack(archive)
    except BidsforgeError as error:
        # The part before the damage could pass for a whole, but shorter, run.
        unpacker.members = dict(islice(unpacker.members.items(), before))
        yield replace(error.finding, severity="error" if is_image(archive) else "warning")
    if unpacker.links:
        message = f"Links in this archive are not followed: {listing(unpacker.links, 3)}."
        yield Finding.warning("image.stray-files", message, "Pack the files themselves.", archive)


def _read(paths: Iterable[Path]) -> Iterator[Scan | Finding]:
    others = dict.fromkeys(paths)
    for path in [path for path in others if NIFTI.claims(path) or parrec.is_header(path)]:
        del others[path]
        try:
            scans = [_nifti_scan(NiftiImage(path))] if NIFTI.claims(path) else _pair_scans(path)
        except BidsforgeError as error:
            yield error.finding
            continue
        yield from scans
        for companion in _files_of(scans[0]):
            others.pop(companion, None)
    strays = []
    for item in dicom_scans(others):
        if isinstance(item, Path):
            strays.append(item)
        else:
            yield item
    yield from _passed_over(strays)


def _pair_scans(path: Path) -> list[Scan]:
    from bidsforge.readers.parrec.scans import parrec_scans

    return list(parrec_scans(path))


def _files_of(scan: Scan) -> Sequence[Path]:
    return scan.source.open().files


def _may_hold_images(path: Path) -> bool:
    """An archive may have lost its extension. Documents are zip files too, but keep theirs."""
    if _UNREAD.fullmatch(path.name):
        return True
    if not path.suffix[1:].isalpha() or path.suffix.lower() == ".xz":
        with suppress(OSError), path.open("rb") as file:
            return bool(_PACKED.match(file.read(262)))
    return False


def _passed_over(paths: Sequence[Path]) -> Iterator[Finding]:
    is_doubtful = {path: _may_hold_images(path) for path in paths}
    if unread := [path for path in paths if is_doubtful[path]]:
        message = (
            f"{plural(len(unread), 'file')} may hold images, but in no form that bidsforge reads: "
            f"{listing((path.name for path in unread), 3)}."
        )
        fix = "Give them as DICOM, NIfTI or PAR/REC, in a folder or an archive named .zip or .tar."
        yield Finding.warning("image.stray-files", message, fix, unread[0])
    if others := [path for path in paths if not is_doubtful[path]]:
        names = listing((path.name for path in others), 3)
        message = f"Passed over {plural(len(others), 'file')} without an image: {names}."
        yield Finding.info("image.stray-files", message, "Nothing to do.", others[0])


def _relocated(item: Scan | Finding, origins: Mapping[Path, Member]) -> Scan | Finding:
    """Pointing to archives instead of to their unpacked files, which are about to be deleted."""

    def placed(finding: Finding) -> Finding:
        origin = origins.get(Path(finding.path))
        return replace(finding, path=str(origin.archive)) if origin else finding

    if isinstance(item, Finding):
        return placed(item)
    files, source = _files_of(item), item.source
    if not any(path in origins for path in files):
        return item
    if isinstance(source, ConvertedSource):
        defect, shortfall = (each and placed(each) for each in (source.defect, source.shortfall))
        source = replace(source, defect=defect, shortfall=shortfall)
    return replace(
        item,
        source=PackedSource.of(source, files, origins),
        path=origins.get(item.path, Member(item.path)).archive,
        notes=list(map(placed, item.notes)),
    )


def _converted_before(scans: Sequence[Scan]) -> list[Scan]:
    """NIfTI files that an earlier conversion left beside their DICOM."""

    def likeness(scan: Scan) -> object:
        return scan.number, sorted(scan.shape), scan.volumes

    files = [scan for scan in scans if isinstance(_unwrapped(scan), NiftiSource)]
    series = [likeness(scan) for scan in scans if scan not in files]
    return [scan for scan in files if scan.number and likeness(scan) in series]


def _unwrapped(scan: Scan) -> object:
    return scan.source.source if isinstance(scan.source, PackedSource) else scan.source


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
        is_diffusion=image.is_weighted,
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
