"""The images of a PAR/REC pair. nibabel reads the header, and dcm2niix converts."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsforge.findings import BidsforgeError, Finding, unreadable
from bidsforge.modalities.images.converted import (
    COPY_AGAIN,
    Contrast,
    ConvertedImage,
    ConvertedSource,
)
from bidsforge.modalities.images.dcm2niix import Converted, run_dcm2niix
from bidsforge.modalities.images.image import companion
from bidsforge.modalities.images.scan import Scan, person_in
from bidsforge.modalities.images.sidecar import identifiers, parse_day
from bidsforge.model import Json

_COMPONENTS = {0: "mag", 1: "real", 2: "imag", 3: "phase", 4: "real", 18: "real"}
_SEQUENCES = {0: "IR", 1: "SE", 2: "GR"}
_PHASE, _FIELD_MAP, _COMPUTED = 3, 18, 4


@dataclass(frozen=True)
class ParRecSource(ConvertedSource):
    def open(self) -> ParRecImage:
        return ParRecImage(self)


class ParRecImage(ConvertedImage):
    def convert(self, files: Sequence[Path]) -> AbstractContextManager[Converted]:
        return run_dcm2niix(files, endings=(".PAR", ".REC"))


def voxel_file(header: Path) -> Path | None:
    return companion(header.with_suffix(""), ".rec")


def parrec_scans(path: Path) -> Iterator[Scan]:
    general, rows = _read(path)
    if not (voxels := voxel_file(path)):
        message, fix = "Its .REC file is missing.", "Put it in the same folder."
        raise BidsforgeError("format.missing-companion", message, fix, path)
    images: dict[Contrast, list[Any]] = defaultdict(list)
    for row in rows:
        kind = "real" if _is_hertz(row, general) else _COMPONENTS.get(row["image_type_mr"], "mag")
        images[Contrast(round(float(row["echo_time"]) / 1000, 6) or None, kind)].append(row)
    size = sum(math.prod(map(int, r["recon resolution"])) * r["image pixel size"] for r in rows)
    is_whole = voxels.stat().st_size * 8 >= size
    for contrast, own in images.items():
        fields, depths = _fields(general, own[0], path), Counter(r["slice number"] for r in own)
        shape = (*map(int, own[0]["recon resolution"]), len(depths))
        volumes, planned = max(depths.values()), int(general["max_dynamics"])
        label = f"{path.name} ({'×'.join(map(str, (*shape, *[volumes] * (volumes > 1))))})"
        defect = None
        if not is_whole or len(own) != general["max_slices"] * volumes:
            message = f"{label}: it has fewer slices than its header says."
            defect = Finding.error("format.truncated", message, COPY_AGAIN, path)
        is_weighted = any(row["diffusion_b_factor"] > 50 for row in own)
        source = ParRecSource(
            *((path, voxels), contrast, len(images), volumes, math.prod(shape), label),
            typed=dict.fromkeys(("SeriesDescription", "ProtocolName"), general["protocol_name"]),
            start=None,
            identifiers=identifiers(fields),
            defect=defect,
            stated=_stated(fields, _is_hertz(own[0], general)),
            is_unweighted=not is_weighted,
        )
        yield Scan(
            *(source, path, label, str(path), fields, shape, volumes),
            component=contrast.component,
            echo_time=contrast.echo_time,
            echo_number=int(own[0]["echo number"]),
            repetition_time=float(fields["RepetitionTime"]) / 1000 or None,
            inversion_time=float(fields["InversionTime"]) / 1000 or None,
            is_diffusion=is_weighted,
            is_stack=len({row["slice orientation"] for row in own}) == 1,
            is_whole=defect is None,
            planned_volumes=planned,
            person=person_in(fields),
        )


def _read(path: Path) -> tuple[Json, Any]:
    from nibabel import parrec

    library: Any = parrec
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            general, rows = library.parse_PAR_header(io.StringIO(path.read_text("latin-1")))
        _fields(general, rows[0], path)
    except Exception as error:
        raise unreadable(path, "PAR/REC", f"its header is not understood ({error!r})") from None
    return general, rows


def _is_hertz(row: Any, general: Json) -> bool:
    """A computed phase whose values are the displayed ones, and which encodes no flow."""
    kind = (row["image_type_mr"], row["scanning sequence"])
    is_map = kind == (_PHASE, _COMPUTED) and not any(general["phase_enc_velocity"])
    is_displayed = math.isclose(row["rescale slope"] * row["scale slope"], 1, rel_tol=0.01)
    return bool(is_displayed and (is_map or kind[0] == _FIELD_MAP))


def _fields(general: Json, row: Any, path: Path) -> dict[str, str]:
    """As DICOM has them, so that one rule fits both. Only the visit's start is stated."""
    day = parse_day(re.sub(r"\D", "", general.get("exam_date", "")))
    is_measured = row["image_type_mr"] in _COMPONENTS
    fields = {
        "Modality": "MR",
        "Manufacturer": "Philips",
        "FileName": path.stem,
        "PatientName": general.get("patient_name"),
        "StudyDate": day and f"{day:%Y%m%d}",
        **dict.fromkeys(("SeriesDescription", "ProtocolName"), general["protocol_name"]),
        "SeriesNumber": general["acq_nr"] * 100 + general["recon_nr"],
        "ImageType": ("ORIGINAL" if is_measured else "DERIVED")
        + "\\PRIMARY"
        + "\\B0 MAP" * _is_hertz(row, general),
        "ScanningSequence": _SEQUENCES.get(row["scanning sequence"]),
        "SequenceName": general["tech"],
        "MRAcquisitionType": "3D" if general["scan_mode"] == "3D" else "2D",
        "RepetitionTime": general["repetition_time"][0],
        "EchoTime": row["echo_time"],
        "InversionTime": row["Inversion delay"],
        "FlipAngle": row["image_flip_angle"],
        "NumberOfTemporalPositions": general["max_dynamics"],
        "PhaseContrast": "YES" if any(general["phase_enc_velocity"]) else None,
        "(2001,1013)": general["epi_factor"],
        "(2005,1429)": "LABEL" if general.get("nr_label_types", 0) > 1 else None,
    }
    return {key: str(value) for key, value in fields.items() if value not in (None, "")}


def _stated(fields: Json, is_hertz: bool) -> Json:
    times = {
        key: round(float(fields[key]) / 1000, 6) for key in ("RepetitionTime", "InversionTime")
    }
    numbers = {**times, "FlipAngle": float(fields["FlipAngle"])}
    texts = ("Manufacturer", "MRAcquisitionType", "SequenceName")
    return {
        **{key: fields[key] for key in texts if key in fields},
        **{key: value for key, value in numbers.items() if value},
        **({"Units": "Hz"} if is_hertz else {}),
    }
