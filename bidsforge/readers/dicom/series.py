"""From any heap of files to the images in it, by series UID."""

from __future__ import annotations

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path

from bidsforge.findings import Finding, listing, plural
from bidsforge.modalities.images.scan import NO_DAY, Scan, direction_of, person_in, time_of_day
from bidsforge.modalities.images.sidecar import identifiers, parse_day
from bidsforge.model import Json
from bidsforge.readers.dicom.headers import (
    Contrast,
    Instance,
    numbers,
    read_fields,
    read_instance,
)
from bidsforge.readers.dicom.image import DicomSource, probe
from bidsforge.readers.dicom.stack import Stack, numbering_gap, stack

_COPY_AGAIN = "Export or copy the series again, or skip it with a rule under 'series'."
_TYPED = ("SeriesDescription", "ProtocolName")
_B_VALUES = ("DiffusionBValue", "(0019,100C)", "(0043,1039)")


def dicom_scans(paths: Iterable[Path]) -> Iterator[Scan | Finding]:
    by_series: dict[str, list[Instance]] = defaultdict(list)
    strays: list[Path] = []
    for path in paths:
        found = _read(path)
        if isinstance(found, Instance):
            by_series[found.series].append(found)
        elif found:
            yield found
        else:
            strays.append(path)
    if strays:
        names = listing((path.name for path in strays), 3)
        message = f"Passed over {plural(len(strays), 'file')} without an image: {names}."
        yield Finding.info("image.stray-files", message, "Nothing to do.", strays[0].parent)
    seen: dict[object, list[Series]] = defaultdict(list)
    for series in sorted(map(Series, by_series.values()), key=lambda s: (s.number, s.uid)):
        alike = seen[series.files[0].moment, series.files[0].patient, len(series.files)]
        if original := next((other for other in alike if series.repeats(other)), None):
            message = f"{series.name} repeats {original.name} under another UID, and is left out."
            yield Finding.warning("dicom.duplicate", message, "Remove the copy.", series.path)
        else:
            alike.append(series)
            yield from series.scans()


def _read(path: Path) -> Instance | Finding | None:
    try:
        return read_instance(path) if path.is_file() else None
    except Exception as error:
        message = f"This file cannot be read as DICOM, and is left out: {error}."
        return Finding.warning("dicom.unreadable", message, "Copy it again.", path)


class Series:
    """The files of one series UID, each once and in the order of their numbers."""

    def __init__(self, files: Sequence[Instance]) -> None:
        copies: dict[object, list[Instance]] = defaultdict(list)
        for file in files:
            # Not by instance UID: anonymisers give copies new ones, or give all files the same.
            is_placed = file.number is not None and file.is_image
            place = (file.number, file.moment, file.positions, *file.frames)
            copies[place if is_placed else (file.uid, place)].append(file)
        kept = (max(same, key=_size) if same[1:] else same[0] for same in copies.values())
        self.files = sorted(kept, key=lambda file: (file.number or 0, file.moment, file.uid))
        self.copies = len(files) - len(self.files)
        self._copied = [same for same in copies.values() if len({f.uid for f in same}) > 1]
        self.uid, self.path = files[0].series, self.files[0].path
        self.fields = read_fields(self.path)
        self.number = self._count("SeriesNumber")
        description = self.fields.get("SeriesDescription") or self.fields.get("ProtocolName")
        self.name = f"Series {self.number}" + (f" '{description}'" if description else "")

    def _count(self, key: str) -> int:
        return int(next(iter(numbers(self.fields.get(key, ""))), 0))

    def _seconds(self, key: str) -> float | None:
        return next((n / 1000 for n in numbers(self.fields.get(key, "")) if n > 0), None)

    def repeats(self, other: Series) -> bool:
        ends = ((self.files[n], other.files[n]) for n in (0, -1))
        return self.files[0].is_image and all(_pixels(a) == _pixels(b) for a, b in ends)

    def scans(self) -> Iterator[Scan]:
        files: dict[Contrast, list[Instance]] = defaultdict(list)
        frames: Counter[Contrast] = Counter()
        for file in self.files:
            frames.update(file.frames)
            for contrast in file.frames:
                files[contrast].append(file)
        for contrast in sorted(files, key=lambda c: (c.component, c.echo_time or 0)):
            found = stack(files[contrast], frames[contrast], self.fields)
            dropped = len(files[contrast]) - len(found.files)
            if self._is_ge_field_map and len(files) == 1 and contrast.component == "mag":
                # Nothing in the headers tells its map from its magnitude; dcm2niix does.
                lacking = None if found.volumes == 2 else "it is not one map and one magnitude"
                both = Stack(found.files, found.slices, 1, gap=found.gap or lacking)
                for kind in ("mag", "real"):
                    yield self._scan(contrast._replace(component=kind), both, 2, dropped)
            else:
                yield self._scan(contrast, found, len(found.files[0].frames), dropped)

    @property
    def _is_ge_field_map(self) -> bool:
        names = {self.fields.get(key, "").lower() for key in ("(0019,109C)", "(0019,109E)")}
        return bool(names & {"b0map", "b0rf", "3db0map"})

    def _scan(self, contrast: Contrast, found: Stack, images: int, dropped: int) -> Scan:
        rows, columns = self._count("Rows"), self._count("Columns")
        across = down = math.ceil(math.sqrt(found.slices or 1)) if found.is_mosaic else 1
        if "VFRAME" in self.fields.get("ImageType", ""):  # UIH stores no empty rows of tiles.
            down = math.ceil((found.slices or 1) / across)
        shape = (columns // across, rows // down, found.slices or 0)
        label = f"{self.name} ({self._summary(shape, found.volumes, contrast)})"
        defect = self._defect(found, label)
        source = DicomSource(
            tuple(file.path for file in found.files),
            contrast,
            images,
            found.volumes,
            None if found.is_mosaic else rows * columns * shape[2],
            label,
            {key: self.fields[key] for key in _TYPED if key in self.fields},
            self._moment if self._moment and self._moment.year > NO_DAY.year else None,
            identifiers(self.fields),
            defect,
            self._shortfall(found, label),
        )
        planned = self._count("NumberOfTemporalPositions") or self._count("lRepetitions") + 1
        orientations = {file.orientation for file in found.files}
        planes = {tuple(round(n, 2) for n in cosines) for cosines in orientations}
        return Scan(
            source,
            self.path,
            label,
            self.uid,
            self.fields,
            shape,
            found.volumes,
            moment=self._moment,
            component=contrast.component,
            echo_time=contrast.echo_time,
            echo_number=found.files[0].echo,
            repetition_time=self._seconds("RepetitionTime"),
            inversion_time=self._seconds("InversionTime"),
            direction=self._direction,
            is_diffusion=self._is_diffusion,
            is_stack=found.is_mosaic or found.volumes > 1 or len(planes) == 1,
            is_whole=defect is None,
            planned_volumes=planned,
            person=person_in(self.fields),
            notes=list(self._notes(dropped)),
        )

    def _summary(self, shape: tuple[int, ...], volumes: int, contrast: Contrast) -> str:
        if not self.files[0].is_image:
            return "no image"
        parts = ["×".join(str(n or "?") for n in (*shape, *[volumes] * (volumes > 1)))]
        if repetition_time := self._seconds("RepetitionTime"):
            parts.append(f"TR {repetition_time:g} s")
        if contrast.echo_time:
            parts.append(f"TE {contrast.echo_time * 1000:g} ms")
        return ", ".join(parts + [contrast.component] * (contrast.component != "mag"))

    def _defect(self, found: Stack, label: str) -> Finding | None:
        if len({file.patient for file in self.files}) > 1:
            message = f"{label}: its files name different patients."
            return Finding.error("image.several-people", message, _COPY_AGAIN, self.path)
        if any(len(set(map(_pixels, same))) > 1 for same in self._copied):
            message = f"{label}: two different images claim the same place in it."
            return Finding.error("dicom.duplicate", message, _COPY_AGAIN, self.path)
        # Losing the first volumes of a run would shift every onset.
        is_run = found.volumes > 1 and self._is_echo_planar
        # Some scanners number each echo's files on their own, and some number them all through.
        is_through = len({file.number for file in self.files}) == len(self.files)
        lost = numbering_gap(self.files if is_through else found.files, from_one=is_run)
        is_counted = found.volumes > 1 or self.fields.get("Modality") == "CT"
        if gap := found.gap or (is_counted and lost):
            return Finding.error("dicom.missing-slices", f"{label}: {gap}.", _COPY_AGAIN, self.path)
        return None

    def _shortfall(self, found: Stack, label: str) -> Finding | None:
        if (found.slices or 0) >= found.planned_slices:
            return None
        message = f"{label}: it has {found.slices} of its protocol's {found.planned_slices} slices."
        fix = "Copy the series again, or pass --set allow_truncated=true to keep what there is."
        return Finding.error("dicom.missing-slices", message, fix, self.path)

    def _notes(self, dropped: int) -> Iterator[Finding]:
        if (first := self.files[0].number or 0) > 1 and self.files[1:] and not self._is_echo_planar:
            message = f"{self.name}: its files are numbered from {first}, so some may be missing."
            fix = "Check that the image is whole at both ends."
            yield Finding.warning("dicom.missing-slices", message, fix, self.path)
        if self.copies:
            message = f"{self.name}: left out {plural(self.copies, 'file')} that it has twice."
            yield Finding.warning("dicom.duplicate", message, "Remove the copies.", self.path)
        if dropped:
            message = (
                f"{self.name}: left out an unfinished last volume of {plural(dropped, 'slice')}."
            )
            fix = "If the scan was not stopped early, copy the series again."
            yield Finding.warning("image.aborted", message, fix, self.path)

    @cached_property
    def _moment(self) -> datetime | None:
        days = (parse_day(self.fields.get(f"{kind}Date", "")) for kind in ("Series", "Study"))
        day = next(filter(None, days), None)
        stated = {file.moment for file in self.files}
        dated = {date: parse_day(date) or day for date in {date for date, _ in stated}}
        moments = [time_of_day(time, dated[date]) for date, time in stated]
        fallback = time_of_day(self.fields.get("SeriesTime", ""), day)
        return min(filter(None, moments), default=fallback)

    @property
    def _is_echo_planar(self) -> bool:
        fields = self.fields
        return "EP" in fields.get("ScanningSequence", "") or (
            fields.get("EchoPlanarPulseSequence") == "YES"
        )

    @cached_property
    def _probed(self) -> Json:
        return probe(self.path) if self._is_echo_planar else {}

    @property
    def _direction(self) -> str | None:
        stated = self._probed.get("PhaseEncodingDirection", "")
        cosines = self._probed.get("ImageOrientationPatientDICOM", ())
        if not stated.startswith(("i", "j")) or len(cosines) != 6:
            return None
        # dcm2niix turns the image upside down, so j runs against DICOM's columns.
        x, y, z = cosines[:3] if stated[0] == "i" else (-n for n in cosines[3:])
        return direction_of((x, y, -z) if stated.endswith("-") else (-x, -y, z))

    @cached_property
    def _is_diffusion(self) -> bool:
        if not self._is_echo_planar:
            return False
        last = read_fields(self.files[-1].path) if self.files[1:] else {}
        return _is_weighted(self.fields) or _is_weighted(last)


def _is_weighted(fields: Mapping[str, str]) -> bool:
    # GE adds a thousand million to some of its b-values.
    return any(n % 1e9 > 50 for key in _B_VALUES for n in numbers(fields.get(key, ""))[:1])


def _size(file: Instance) -> int:
    return file.path.stat().st_size


def _pixels(file: Instance) -> object:
    import pydicom

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pydicom.dcmread(file.path, force=True).get("PixelData")
