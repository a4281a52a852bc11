"""One image of a DICOM series, converted by dcm2niix and checked with nibabel."""

from __future__ import annotations

import json
import math
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding, plural
from bidsforge.modalities.images.image import DescribedImage, Image
from bidsforge.modalities.images.nifti_file import NiftiFile
from bidsforge.modalities.images.scan import component
from bidsforge.modalities.staging import Stage
from bidsforge.model import PRIVATE, Json, Recording
from bidsforge.names import BidsName
from bidsforge.readers.dicom.headers import Contrast

_COPY_AGAIN = "Export or copy the series again, or skip it with a rule under 'series'."
# Within dcm2niix's buffers, and with no extension that it would take for another format's.
_LONGEST_LIST = 20_000
_LISTABLE = re.compile(r"(?i)[ -~]{1,250}(?<!\.par)(?<!\.rec)(?<!\.v)(?<! )")


@dataclass(frozen=True)
class DicomSource:
    """``files`` hold ``images`` images, of which this is the one with ``contrast``.

    ``voxels`` is the size of one volume, where headers tell it. With a ``defect`` it is refused,
    and with a ``shortfall`` at its ends too, unless that is allowed. ``typed`` holds the names
    that were typed at the console.
    """

    files: tuple[Path, ...]
    contrast: Contrast
    images: int
    volumes: int
    voxels: int | None
    label: str = field(metadata=PRIVATE)
    typed: Json = field(metadata=PRIVATE)
    start: datetime | None = field(metadata=PRIVATE)
    identifiers: frozenset[str] = field(metadata=PRIVATE)
    defect: Finding | None = field(metadata=PRIVATE)
    shortfall: Finding | None = field(metadata=PRIVATE)

    def open(self) -> DicomImage:
        return DicomImage(self)


class DicomImage(Image):
    def __init__(self, source: DicomSource) -> None:
        self.source, self.files, self.label = source, source.files, source.label
        self.start, self.identifiers = source.start, source.identifiers
        self._described: DescribedImage | None = None
        self._is_resampled = False

    def resolve(self, recording: Recording) -> BidsName:
        shortfall = None if recording.allow_truncated else self.source.shortfall
        if problem := self.source.defect or shortfall:
            raise BidsforgeError.from_finding(problem)
        return super().resolve(recording)

    def describe(self) -> DescribedImage:
        if self._described is None:
            with self._converted() as (described, _):
                return described
        return self._described

    def write_data(self, recording: Recording, stage: Stage) -> None:
        name = recording.name
        with self._converted() as (described, resampled):
            nifti = described.nifti
            self.write_gradients(nifti.path.with_suffix(""), nifti.volumes, name, stage)
            self._check(nifti, name, stage)
            for target, image in ((name, nifti), (_resampled(name), resampled)):
                if image:
                    with stage.open(target) as output:
                        image.write(output, keep=stage.privacy.keep)
                    stage.list_scan(target, self.start)

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        super().write_sidecars(recording, stage)
        if self.source.shortfall:
            stage.note(
                replace(self.source.shortfall, severity="warning", fix="It is converted so.")
            )
        if self._is_resampled:
            name = _resampled(recording.name)
            stage.write_json(name.replace(extension=".json"), self.sidecar(recording, stage))
            stage.note(
                Finding.warning(
                    "dicom.resampled",
                    "The slices are tilted or unevenly spaced, which NIfTI cannot state. The "
                    f"image has them as acquired; {name.stem} has them on a regular grid.",
                    "Measure positions in the resampled image.",
                    str(recording.name),
                )
            )

    @contextmanager
    def _converted(self) -> Iterator[tuple[DescribedImage, NiftiFile | None]]:
        """The image as acquired, and on a regular grid if dcm2niix made that too."""
        with run_dcm2niix(self.files) as (folder, complaint):
            found = {path.with_suffix(".nii"): _read(path) for path in folder.glob("*.json")}
            found = {path: metadata for path, metadata in found.items() if path.is_file()}
            if complaint or not found:
                raise self._refusal("dicom.unconverted", f"dcm2niix says: {complaint or 'nothing'}")
            own = [path for path, metadata in found.items() if self._is_own(metadata)]
            if len(found) != self.source.images or len(own) != 1:
                cause = f"dcm2niix made {plural(len(found), 'image')} of it, where its headers show"
                raise self._refusal("dicom.unexpected", f"{cause} {self.source.images}")
            regular = [
                path
                for path in sorted(folder.glob("*.nii"))
                if re.fullmatch(rf"{own[0].stem}(_Tilt|_Eq)\w*", path.stem)
            ]
            # dcm2niix respells what is not ASCII, and a respelt name would not be recognised.
            metadata = {**found[own[0]], **self.source.typed}
            self._described = DescribedImage(NiftiFile.read(own[0]), metadata)
            self._is_resampled = bool(regular)
            yield self._described, NiftiFile.read(regular[-1]) if regular else None

    def _is_own(self, metadata: Json) -> bool:
        echo_time, kind = self.source.contrast
        stated = metadata.get("EchoTime", echo_time)
        return self.source.images == 1 or (
            component("\\".join(metadata.get("ImageType", ()))) == kind
            and math.isclose(stated or 0, echo_time or 0, abs_tol=2e-5)
        )

    def _check(self, nifti: NiftiFile, name: BidsName, stage: Stage) -> None:
        source, voxels = self.source, math.prod(nifti.shape[:3])
        if name.suffix == "dwi" and nifti.volumes == source.volumes - 1 and self._has_trace(nifti):
            message = f"{source.label}: the scanner's computed trace volume is left out."
            stage.note(Finding.info("dicom.trace-dropped", message, "Nothing to do."))
        elif nifti.volumes != source.volumes or source.voxels not in (None, voxels):
            cause = f"dcm2niix made the shape {nifti.shape}, which does not hold all of its files"
            raise self._refusal("dicom.unexpected", cause)
        if (name.suffix == "bold" and nifti.volumes == 1) or (
            name.datatype == "anat" and nifti.volumes > 1
        ):
            message = f"{source.label}: this is not the shape of a {name.suffix} image."
            fix = "Name it otherwise, or skip it, with a rule under 'series'."
            raise BidsforgeError("image.dimensions", message, fix, self.files[0])

    @staticmethod
    def _has_trace(nifti: NiftiFile) -> bool:
        """Philips appends one to a diffusion series; dcm2niix keeps it in a second file."""
        return nifti.path.with_name(f"{nifti.path.stem}_ADC.nii").is_file()

    def _refusal(self, rule: str, cause: str) -> BidsforgeError:
        return BidsforgeError(rule, f"{self.source.label}: {cause}.", _COPY_AGAIN, self.files[0])


def probe(path: Path) -> Json:
    """What dcm2niix learns from one file, since it knows each vendor's private fields."""
    with run_dcm2niix([path], images=False) as (folder, _):
        return next((_read(found) for found in sorted(folder.glob("*.json"))), {})


@contextmanager
def run_dcm2niix(files: Sequence[Path], *, images: bool = True) -> Iterator[tuple[Path, str]]:
    """A private folder of its output, and its complaint if it failed.

    The output still holds identifiers, so it stays in the system's temporary folder. No source
    path or series name is in its command or in the names that it writes, and it runs no shell.
    """
    import dcm2niix

    with tempfile.TemporaryDirectory(prefix="bidsforge-") as name:
        target = Path(name, "out")
        target.mkdir()
        options = ["-g", "i", "-z", "n", "-b", "y" if images else "o", "-f", "image"]
        done = subprocess.run(
            [dcm2niix.bin, *options, "-o", target, *_input(files, Path(name))],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
        yield target, _complaint(done, name, files) if done.returncode else ""


def _input(files: Sequence[Path], folder: Path) -> list[str | Path]:
    """A list of the files if dcm2niix can read that, since thousands of links are slow to make."""
    paths = [str(path.absolute()) for path in files]
    if len(paths) <= _LONGEST_LIST and all(map(_LISTABLE.fullmatch, paths)):
        listed = folder / "files.txt"
        listed.write_text("\n".join(paths) + "\n", encoding="ascii")
        return ["-s", "y", listed]
    links = folder / "in"
    links.mkdir()
    for number, path in enumerate(files):
        _link(path, links / f"{number:07}.dcm")
    return [links]


def _link(path: Path, link: Path) -> None:
    try:
        link.symlink_to(path.absolute())
    except OSError:  # Windows allows links only to some users.
        shutil.copyfile(path, link)


def _complaint(done: subprocess.CompletedProcess[bytes], folder: str, files: Sequence[Path]) -> str:
    """Its first error, without paths, since they can name someone."""
    lines = done.stdout.decode(errors="replace").splitlines()
    text = next((line for line in lines if re.match("(?i)error|unable|.*filesize", line)), "")
    for path in sorted((str(file.absolute()) for file in files), key=len, reverse=True):
        text = text.replace(path, "a file")
    text = re.sub(rf"{re.escape(folder)}\S*", "a file", text)
    return text.strip(" .") or f"exit status {done.returncode}"


def _read(path: Path) -> Json:
    # It copies the scanner's text into JSON unchecked, and writes nan for what is unknown.
    text = re.sub(r"(?<=[\s\[])-?(nan|inf)\b", "null", path.read_text("utf-8", errors="replace"))
    return {
        key: value for key, value in json.loads(text, strict=False).items() if value is not None
    }


def _resampled(name: BidsName) -> BidsName:
    return name.replace(rec=f"{name.entities.get('rec', '')}resampled")
