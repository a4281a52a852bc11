"""What DICOM and NIfTI sources share: an image's name, its sidecar and its gradient tables."""

from __future__ import annotations

import re
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsforge.findings import BidsforgeError, Finding, listing
from bidsforge.modalities.content import Content
from bidsforge.modalities.images.nifti_file import NiftiFile
from bidsforge.modalities.images.sidecar import is_defaced, published
from bidsforge.modalities.staging import Stage
from bidsforge.model import Json, Recording
from bidsforge.names import BidsName
from bidsforge.tables.table import NUMBER
from bidsforge.text import read_text

ANATOMICAL = ("T1w", "T2w", "FLAIR", "PDw", "T2starw", "inplaneT1", "inplaneT2", "angio")
FIELD_MAPS = ("fieldmap", "magnitude", "magnitude1", "magnitude2", "phasediff", "phase1", "phase2")
DATATYPES = {
    **dict.fromkeys((*ANATOMICAL, "ct"), "anat"),
    **dict.fromkeys(("bold", "sbref"), "func"),
    **dict.fromkeys((*FIELD_MAPS, "epi"), "fmap"),
    "dwi": "dwi",
}
_REQUIRED = {
    "epi": ("PhaseEncodingDirection", "TotalReadoutTime"),
    "phasediff": ("EchoTime1", "EchoTime2"),
    "phase1": ("EchoTime",),
    "phase2": ("EchoTime",),
    "fieldmap": ("Units",),
}


@dataclass(frozen=True)
class DescribedImage:
    """An image's header, and the metadata that came with it, not yet de-identified."""

    nifti: NiftiFile
    metadata: Json


class Image(Content):
    """One MR or CT image, written as ``.nii.gz``."""

    @abstractmethod
    def describe(self) -> DescribedImage:
        """For DICOM this converts the series, unless it has just been written."""

    def resolve(self, recording: Recording) -> BidsName:
        name = recording.name
        if not name.subject:
            message, fix = "The image has no subject label.", "Pass --subject."
            raise BidsforgeError("image.unlabelled", message, fix, self.files[0])
        if name.suffix not in DATATYPES:
            message = "It is not known what kind of image this is."
            fix = f"Give its name one of the suffixes {listing(DATATYPES, 30)}."
            raise BidsforgeError("image.unnamed", message, fix, self.files[0])
        name = name.replace(
            datatype=name.datatype or DATATYPES[name.suffix],
            extension=".nii.gz",
            derivative=name.derivative or ("ct" if name.suffix == "ct" else ""),
        )
        if name.datatype == "func" and not name.task:
            message, fix = "A functional image needs a task label.", "Pass --task."
            raise BidsforgeError("image.unlabelled", message, fix, self.files[0])
        return name

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        sidecar = self.sidecar(recording, stage)
        stage.write_json(recording.name.replace(extension=".json"), sidecar)
        if recording.name.datatype == "anat" and not is_defaced(sidecar):
            stage.note(not_defaced(str(recording.name)))

    def sidecar(self, recording: Recording, stage: Stage) -> dict[str, Any]:
        name, described = recording.name, self.describe()
        sidecar = {**published(described.metadata, stage.privacy), **recording.sidecar}
        if name.task:
            sidecar.setdefault("TaskName", name.task)
        if name.suffix == "bold" and "VolumeTiming" not in sidecar:
            sidecar.setdefault("RepetitionTime", described.nifti.repetition_time)
        if name.entities.get("part") == "phase":
            sidecar.setdefault("Units", "arbitrary")
        if isinstance(targets := sidecar.get("IntendedFor"), list):
            # The subject may have been given another label since the plan linked them.
            sidecar["IntendedFor"] = [
                re.sub(r"\bsub-[^/_]+", f"sub-{name.subject}", target) for target in targets
            ]
        required = [*_REQUIRED.get(name.suffix, ()), *["EchoTime"] * ("echo" in name.entities)]
        if missing := [key for key in required if key not in sidecar]:
            raise BidsforgeError(
                "image.missing-metadata",
                f"BIDS requires {listing(missing)} for {name.stem}; the source does not say.",
                "State it under 'sidecar' in a rule under 'series'.",
                self.files[0],
            )
        return sidecar

    def write_gradients(self, stem: Path, volumes: int, name: BidsName, stage: Stage) -> None:
        """``stem`` with ``.bval`` and ``.bvec`` added names the tables, if there are any."""
        bval, bvec = companion(stem, ".bval"), companion(stem, ".bvec")
        if not (bval and bvec):
            if name.suffix == "dwi":
                raise self._gradient_error("It has no b-values and directions")
            return
        values, vectors = self._table(bval, 1, volumes), self._table(bvec, 3, volumes)
        is_weighted = any(float(value) > 50 for value in values[0])
        if name.suffix == "bold" and is_weighted:
            raise self._gradient_error("It is diffusion-weighted, so it is no BOLD run")
        if name.suffix == "dwi" or (name.suffix == "epi" and is_weighted):
            for extension, rows in ((".bval", values), (".bvec", vectors)):
                text = "".join(" ".join(row) + "\n" for row in rows)
                stage.write_bytes(name.replace(extension=extension), text.encode())

    def _table(self, path: Path, height: int, volumes: int) -> list[list[str]]:
        """One column a volume, as FSL has it; other programs write one row a volume."""
        lines = read_text(path).replace(",", " ").splitlines()
        rows = [line.split() for line in lines if line.strip()]
        if len(rows) != height and len({len(row) for row in rows}) == 1:
            rows = [list(column) for column in zip(*rows, strict=True)]
        is_numeric = all(NUMBER.fullmatch(cell) for row in rows for cell in row)
        if not is_numeric or [len(row) for row in rows] != [volumes] * height:
            raise self._gradient_error(f"Its {path.suffix} is not {height} × {volumes} numbers")
        return rows

    def _gradient_error(self, cause: str) -> BidsforgeError:
        fix = "Check the source and its .bval and .bvec, or name it with a rule under 'series'."
        return BidsforgeError("image.gradients", f"{cause}.", fix, self.files[0])


def companion(stem: Path, extension: str) -> Path | None:
    """The file of this name and extension, also in capitals, or plural as in ``.bvecs``."""
    paths = (stem.with_name(stem.name + e) for e in (extension, extension.upper(), f"{extension}s"))
    return next((path for path in paths if path.is_file()), None)


def not_defaced(path: str) -> Finding:
    return Finding.warning(
        "privacy.not-defaced",
        "This image is not declared as defaced, and a face can be rebuilt from it.",
        "bidsforge does not deface. Once the source is defaced, pass --set defaced=true.",
        path,
    )
