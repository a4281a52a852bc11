"""NIfTI-1 and NIfTI-2 images, with or without a sidecar."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bidsforge.findings import BidsforgeError, Finding, listing, unreadable
from bidsforge.modalities.images.image import DATATYPES, DescribedImage, Image, companion
from bidsforge.modalities.images.nifti_file import NiftiFile, truncated
from bidsforge.modalities.images.sidecar import ALLOWED, identifiers, parse_day
from bidsforge.modalities.staging import Stage
from bidsforge.model import Recording
from bidsforge.names import BidsName
from bidsforge.tables.bids_text import MISSING, plain
from bidsforge.text import read_text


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
        self.metadata = _read_sidecar(sidecar) if sidecar else {}
        self.has_b_values = bval is not None
        self.fields = {key: _as_field(value) for key, value in self.metadata.items()}
        self.identifiers = identifiers(self.fields)
        self.start = _start(self.fields.get("AcquisitionDateTime", ""))
        self._repetition_time = repetition_time or self.seconds("RepetitionTime")
        self._is_stated = repetition_time is not None

    def seconds(self, key: str) -> float | None:
        value = self.metadata.get(key)
        return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None

    def describe(self) -> DescribedImage:
        return DescribedImage(self.nifti, self.metadata)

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
        if own and stated and not math.isclose(own, stated, abs_tol=1e-3):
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
        with stage.open(name) as output:
            self.nifti.write(output, keep=stage.privacy.keep, repetition_time=step)
        stage.list_scan(name, self.start)

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        super().write_sidecars(recording, stage)
        if recording.name.suffix == "bold":
            stage.findings += self._timing_findings()
        if not self.nifti.is_oriented:
            message = "The header states no orientation, so left and right are unknown."
            stage.note(Finding.warning("nifti.unoriented", message, "Convert from DICOM."))
        removed = [key for key in self.metadata if key not in ALLOWED]
        removed += ["the header's extensions"] * self.nifti.has_extensions
        if removed and not stage.privacy.keep:
            message = f"Left out, since it could identify someone: {listing(removed)}."
            fix = "State what should be published under 'sidecar' in a rule under 'series'."
            stage.note(Finding.info("nifti.metadata-removed", message, fix))

    def _timing_findings(self) -> Iterable[Finding]:
        own, stated = self.nifti.repetition_time, self._repetition_time
        if own and not stated:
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
    return {key: value for key, value in data.items() if plain(value) not in (None, MISSING)}


def _as_field(value: object) -> str:
    """As DICOM writes it, so that one rule fits both formats."""
    return "\\".join(map(str, value)) if isinstance(value, list) else str(value)


def _start(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text).replace(tzinfo=None) if parse_day(text) else None
    return None
