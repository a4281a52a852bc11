"""NIfTI-1 and NIfTI-2 images, with or without a sidecar."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bidsforge.findings import BidsforgeError, Finding, listing, unreadable
from bidsforge.modalities.images.image import DescribedImage, Image, companion
from bidsforge.modalities.images.kinds.suffixes import DATATYPES
from bidsforge.modalities.images.nifti_file import NiftiFile, truncated
from bidsforge.modalities.images.rules import rule_text
from bidsforge.modalities.images.sidecar import identifiers, parse_day, published
from bidsforge.modalities.staging import Stage
from bidsforge.model import Recording
from bidsforge.names import BidsName
from bidsforge.readers.nifti.oddities import header_findings
from bidsforge.tables.bids_text import MISSING, plain
from bidsforge.tables.table import NUMBER
from bidsforge.text import read_text

_LONGEST_REPETITION = 100.0
_NUMERIC = ("RepetitionTime", "EchoTime", "EchoTime1", "EchoTime2", "InversionTime", "FlipAngle")


@dataclass(frozen=True)
class NiftiSource:
    """A NIfTI file whose header is to state another ``repetition_time`` than it does."""

    path: Path
    repetition_time: float | None = None

    def open(self) -> NiftiImage:
        return NiftiImage(self.path, self.repetition_time)

    def retimed(self, repetition_time: float) -> NiftiSource:
        return NiftiSource(self.path, repetition_time)


class NiftiImage(Image):
    """The ``.json``, ``.bval`` and ``.bvec`` of the same name belong to it."""

    def __init__(self, path: Path, repetition_time: float | None = None) -> None:
        self.nifti = NiftiFile.read(path)
        self.stem = path.with_name(re.sub(r"(?i)\.nii(\.gz)?$", "", path.name))
        sidecar, bval, bvec = (companion(self.stem, end) for end in (".json", ".bval", ".bvec"))
        self.files = [path, *filter(None, (sidecar, bval, bvec))]
        context = self.stem.with_name(f"{self.stem.name}context.tsv")
        self.files += [context] * context.is_file()
        self._context = read_text(context).split()[1:] if context.is_file() else []
        self._tables = [path.suffix for path in (bval, bvec) if path]
        self.metadata = _read_sidecar(sidecar) if sidecar else {}
        b_values = NUMBER.finditer(read_text(bval)) if bval else ()
        self.is_weighted = any(float(value[0]) > 50 for value in b_values)
        self.fields = {key: _as_field(value) for key, value in self.metadata.items()}
        self.identifiers = identifiers(self.fields)
        if start := _start(self.fields):
            self.start, self.zone = start.replace(tzinfo=None), start.tzinfo
        self._repetition_time = repetition_time or self.seconds("RepetitionTime")
        self._is_stated = repetition_time is not None

    def seconds(self, key: str) -> float | None:
        value = self.metadata.get(key)
        return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None

    def describe(self) -> DescribedImage:
        return DescribedImage(self.nifti, self.metadata, self._context)

    def resolve(self, recording: Recording) -> BidsName:
        if not recording.name.suffix:
            suffix = self.stem.name.rpartition("_")[2]
            named = recording.name.replace(suffix=suffix if suffix in DATATYPES else "")
            recording = Recording(recording.source, named)
        name = super().resolve(recording)
        if not self.nifti.is_whole():
            raise truncated(self.nifti.path)
        if (name.suffix == "bold") != (self.nifti.volumes > 1) and (
            name.suffix == "bold" or name.datatype == "anat"
        ):
            message = f"Its shape {self.nifti.shape} is not that of a {name.suffix} image."
            fix = "Name it otherwise with a rule under 'series'."
            raise BidsforgeError("image.dimensions", message, fix, self.nifti.path)
        if name.suffix == "bold" and not self._is_stated and "VolumeTiming" not in self.metadata:
            self._check_repetition_time()
        return name

    def _check_repetition_time(self) -> None:
        own, stated = self.nifti.repetition_time, self._repetition_time
        if "RepetitionTime" in self.metadata and not stated:
            cause = "Its sidecar's RepetitionTime is not a positive number of seconds."
        elif own and stated and not math.isclose(own, stated, abs_tol=1e-3):
            cause = f"Its header has a volume every {own:g} s, and its sidecar every {stated:g} s."
        elif not (own or stated):
            cause = "Neither its header nor a sidecar states the repetition time."
        else:
            return
        fix = "State the true one in a rule under 'series': sidecar: {RepetitionTime: SECONDS}."
        raise BidsforgeError("nifti.repetition-time", cause, fix, self.nifti.path)

    def write_data(self, recording: Recording, stage: Stage) -> None:
        name = recording.name
        step = self._repetition_time if name.suffix == "bold" else None
        self.write_gradients(self.stem, self.nifti.volumes, name, stage)
        self.write_voxels(self.nifti, name, stage, step)

    def ready_rule(self, settings: str) -> str:
        return rule_text({"FileName": self.stem.name}, settings)

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        super().write_sidecars(recording, stage)
        if recording.name.suffix == "bold":
            stage.findings += self._timing_findings()
        stage.findings += [*header_findings(self.nifti), *self._unused(recording.name)]
        if not self.start and re.search("[1-9]", self.fields.get("AcquisitionDateTime", "")):
            message = "AcquisitionDateTime is not a date with a time, so acq_time is n/a."
            fix = "It should read like 2021-03-17T10:30:05."
            stage.note(Finding.warning("nifti.start-unread", message, fix))
        kept = published(self.metadata, stage.privacy)
        removed = [key for key in self.metadata if key not in kept]
        removed += ["the header's extensions"] * self.nifti.has_extensions
        if removed and not stage.privacy.keep:
            message = f"Left out, since it could identify someone: {listing(removed, 50)}."
            fix = "State what should be published under 'sidecar' in a rule under 'series'."
            stage.note(Finding.info("nifti.metadata-removed", message, fix))

    def _unused(self, name: BidsName) -> Iterable[Finding]:
        tables = self._tables
        if tables and name.suffix != "dwi" and (name.suffix != "epi" or len(tables) == 1):
            message = f"Its {listing(tables)} has no place beside a {name.suffix} image."
            fix = "If it is diffusion-weighted, name it dwi with a rule under 'series'."
            yield Finding.info("nifti.gradients-unused", message, fix)

    def _timing_findings(self) -> Iterable[Finding]:
        own, stated = self.nifti.repetition_time, self._repetition_time
        if (step := stated or own or 0) > _LONGEST_REPETITION:
            message = f"A volume every {step:g} s is unlikely; that could be milliseconds."
            fix = "State the true one in a rule under 'series': sidecar: {RepetitionTime: SECONDS}."
            yield Finding.warning("nifti.repetition-time", message, fix)
        elif own and not stated:
            message = f"No sidecar states the repetition time; the header's {own:g} s is taken."
            fix = "Check it: some programs write 1 s whatever the truth."
            yield Finding.warning("nifti.repetition-time", message, fix)
        elif stated and not math.isclose(own or 0, stated, abs_tol=1e-3):
            message = f"The header's time step was set to the stated {stated:g} s."
            yield Finding.info("nifti.repetition-time", message, "Nothing to do.")

    def header_text(self) -> Iterable[tuple[str, str]]:
        return self.nifti.texts()


def _read_sidecar(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(read_text(path), strict=False)
    except (ValueError, RecursionError) as error:
        raise unreadable(path, "JSON", str(error)) from None
    if not isinstance(data, dict):
        raise unreadable(path, "JSON", "it is not an object")
    return {k: _typed(k, v) for k, v in data.items() if plain(v) not in (None, MISSING)}


def _typed(key: str, value: Any) -> Any:
    """In a sidecar that was typed by hand, a number is often in quotes."""
    is_quoted = key in _NUMERIC and isinstance(value, str) and NUMBER.fullmatch(value.strip())
    return float(value) if is_quoted else value


def _as_field(value: object) -> str:
    """As DICOM writes it, so that one rule fits both formats."""
    return "\\".join(map(str, value)) if isinstance(value, list) else str(value)


def _start(fields: Mapping[str, str]) -> datetime | None:
    """As ISO 8601 or DICOM writes it, in one key or two. A day without a time is no start."""
    day, clock = (fields.get(key, "") for key in ("AcquisitionDate", "AcquisitionTime"))
    text = fields.get("AcquisitionDateTime") or f"{day}T{clock}"
    if match := re.fullmatch(r"(\d{4}-?\d\d-?\d\d)[T ]?(\d.*)", text):
        # dcm2niix has written 9:05:3.5 for 09:05:03.5.
        clock = re.sub(r"(^|:)(\d)(?!\d)", r"\g<1>0\2", match[2])
        with suppress(ValueError):
            return datetime.fromisoformat(f"{match[1]}T{clock}") if parse_day(text) else None
    return None
