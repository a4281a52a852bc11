"""Simulated DICOM series and NIfTI images. DICOM is encoded here, without pydicom.

By default each holds a made-up name and date, so that a test can look for them in the output.
"""

from __future__ import annotations

import gzip
import json
import math
import struct
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.testing.recordings import PLANTED_NAME, PLANTED_START, Array

Elements = dict[int, tuple[str, Any]]
_BINARY = {"US": "<H", "UL": "<I", "FD": "<d"}
_STORAGE = {"MR": "1.2.840.10008.5.1.4.1.1.4", "CT": "1.2.840.10008.5.1.4.1.1.2"}


@dataclass(frozen=True)
class Sequenced:
    """How a series was acquired. Times are in milliseconds, as DICOM has them."""

    name: str
    scanning: str
    repetition_time: float
    echo_times: Sequence[float]
    inversion_time: float | None = None
    is_3d: bool = False


#: The pulse sequences that ``DicomSeries`` can imitate, by name.
MR_SEQUENCES = {
    "mprage": Sequenced("*tfl3d1_16ns", "GR\\IR", 2300, [3.03], 1100, is_3d=True),
    "tse": Sequenced("*tse2d1_17", "SE", 5000, [96]),
    "flair": Sequenced("*tir2d1_16", "SE\\IR", 9000, [85], 2500),
    "gre": Sequenced("*fl2d1", "GR", 8.6, [4]),
    "field map": Sequenced("*fm2d2r", "GR", 400, [4.92, 7.38]),
    "epi": Sequenced("epfid2d1_104", "EP", 1500, [39.6]),
    "spin-echo epi": Sequenced("epse2d1_104", "EP", 8000, [66]),
    "diffusion": Sequenced("*ep_b1000#1", "EP", 5000, [80]),
}


def phantom(rng: np.random.Generator, shape: Sequence[int]) -> Array:
    """A noisy ellipsoid with a bright spot to its left front, indexed as DICOM stores it.

    The axes are column (towards the left), row (towards the back), slice and volume.
    """
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n + 2)[1:-1] for n in shape[:3]), indexing="ij")
    image = 600 * (x**2 / 0.6 + y**2 / 0.8 + z**2 < 1) + 300 * (np.hypot(x - 0.3, y + 0.3) < 0.25)
    image = image.reshape(*shape[:3], *[1] * (len(shape) - 3))
    return np.asarray(image + rng.integers(20, 60, shape), np.int16)


@dataclass(frozen=True)
class DicomSeries:
    """An axial Siemens series: mosaics if it is echo-planar, else one file a slice.

    A CT has no ``sequence``. ``direction`` is that of phase encoding, ``AP`` or ``PA``.
    ``gradients`` holds each volume's b-value and direction. ``elements`` adds or replaces
    elements, as ``{tag: (VR, value)}``. Without ``mosaic``, every slice is a file.
    """

    description: str
    number: int
    sequence: Sequenced | None
    start: datetime = PLANTED_START
    image_type: str = "ORIGINAL\\PRIMARY\\M\\ND"
    direction: str = "AP"
    patient: tuple[str, str] = (f"{PLANTED_NAME}^Simulated", "MRN7654321")
    spacing: float = 3.0
    planned_volumes: int | None = None
    gradients: Sequence[tuple[float, Sequence[float]]] = ()
    elements: Elements = field(default_factory=dict)
    mosaic: bool = True

    def write(self, folder: Path, voxels: Array) -> list[Path]:
        """``voxels`` is as ``phantom`` gives it. Each later echo is half the one before."""
        folder.mkdir(parents=True, exist_ok=True)
        voxels = voxels.reshape(*voxels.shape[:3], -1)
        common = _encoded({**self._common(voxels.shape), **self.elements})
        echoes = list(enumerate(self.sequence.echo_times if self.sequence else [None], 1))
        paths: list[Path] = []
        # Of a field map's phase, the scanner stores only the difference, as the last echo.
        is_difference = "\\P\\" in self.image_type and self.sequence == MR_SEQUENCES["field map"]
        for echo, echo_time in echoes[-1:] if is_difference else echoes:
            for number, (own, pixels) in enumerate(self._files(voxels >> (echo - 1)), 1):
                uid = _uid(self._uid, echo, number)
                own |= {0x00080018: ("UI", uid), 0x00200013: ("IS", number)}
                own |= {0x00180081: ("DS", echo_time), 0x00180086: ("IS", echo)}
                own |= {0x00280010: ("US", pixels.shape[1]), 0x00280011: ("US", pixels.shape[0])}
                own[0x7FE00010] = ("OW", pixels.astype("<i2").tobytes(order="F"))
                body = common | _encoded({k: v for k, v in own.items() if k not in self.elements})
                paths.append(folder / f"{len(paths):03}_{uid}.dcm")
                paths[-1].write_bytes(self._meta(uid) + b"".join(body[t] for t in sorted(body)))
        return paths

    @property
    def _modality(self) -> str:
        return "MR" if self.sequence else "CT"

    @property
    def _is_mosaic(self) -> bool:
        return bool(self.mosaic and self.sequence and self.sequence.scanning == "EP")

    @property
    def _uid(self) -> str:
        return _uid(self.patient, self.start, self.number, self.description)

    def _meta(self, uid: str) -> bytes:
        values = {2: _STORAGE[self._modality], 3: uid, 0x10: "1.2.840.10008.1.2.1", 0x12: "2.25.1"}
        elements: Elements = {0x00020000 + tag: ("UI", value) for tag, value in values.items()}
        group = b"".join(_encoded({0x00020001: ("OB", b"\0\1"), **elements}).values())
        return bytes(128) + b"DICM" + _element(0x00020000, "UL", len(group)) + group

    def _common(self, shape: Sequence[int]) -> Elements:
        day = self.start.strftime("%Y%m%d")
        return {
            0x00080008: ("CS", self.image_type + "\\MOSAIC" * self._is_mosaic),
            0x00080016: ("UI", _STORAGE[self._modality]),
            **dict.fromkeys((0x00080020, 0x00080021), ("DA", day)),
            **dict.fromkeys((0x00080030, 0x00080031), ("TM", self.start.strftime("%H%M%S"))),
            0x00080060: ("CS", self._modality),
            0x00080070: ("LO", "SIEMENS"),
            0x00081010: ("SH", "STATION4711"),
            **dict.fromkeys((0x0008103E, 0x00181030), ("LO", self.description)),
            0x00081090: ("LO", "Prisma" if self.sequence else "SOMATOM Force"),
            0x00100010: ("PN", self.patient[0]),
            0x00100020: ("LO", self.patient[1]),
            0x00100030: ("DA", "19710502"),
            **dict.fromkeys((0x00180050, 0x00180088), ("DS", self.spacing)),
            0x00185100: ("CS", "HFS"),
            0x0020000D: ("UI", _uid(self.patient, day)),
            0x0020000E: ("UI", self._uid),
            0x00200011: ("IS", self.number),
            0x00200037: ("DS", [1, 0, 0, 0, 1, 0]),
            0x00204000: ("LT", f"{PLANTED_NAME} lay still"),
            0x00280002: ("US", 1),
            0x00280004: ("CS", "MONOCHROME2"),
            0x00280030: ("DS", [self.spacing] * 2),
            **dict.fromkeys((0x00280100, 0x00280101), ("US", 16)),
            0x00280102: ("US", 15),
            0x00280103: ("US", 1),
            **(self._magnetic(self.sequence, shape) if self.sequence else {}),
        }

    def _magnetic(self, sequence: Sequenced, shape: Sequence[int]) -> Elements:
        protocol = {
            "lRepetitions": (self.planned_volumes or shape[3]) - 1 if not self.gradients else 0,
            "sSliceArray.lSize": 1 if sequence.is_3d else shape[2],
            "sKSpace.lImagesPerSlab": shape[2],
            **{f"alTE[{n}]": round(time * 1000) for n, time in enumerate(sequence.echo_times)},
        }
        lines = "".join(f"{key}\t = \t{value}\n" for key, value in protocol.items())
        text = f"### ASCCONV BEGIN ###\n{lines}### ASCCONV END ###"
        return {
            0x00180020: ("CS", sequence.scanning),
            0x00180023: ("CS", "3D" if sequence.is_3d else "2D"),
            0x00180024: ("SH", sequence.name),
            0x00180080: ("DS", sequence.repetition_time),
            0x00180082: ("DS", sequence.inversion_time),
            0x00180087: ("DS", 3),
            0x00181020: ("LO", "syngo MR E11"),
            0x00181310: ("US", [shape[0], 0, 0, shape[1]]),
            0x00181312: ("CS", "COL"),
            0x00181314: ("DS", 75),
            0x00190010: ("LO", "SIEMENS MR HEADER"),
            0x0019100A: ("US", shape[2] if self._is_mosaic else None),
            0x00191028: ("FD", 100.0 if self._is_mosaic else None),
            0x00290010: ("LO", "SIEMENS CSA HEADER"),
            0x00291020: ("OB", _csa({"MrPhoenixProtocol": [text]})),
        }

    def _files(self, voxels: Array) -> list[tuple[Elements, Array]]:
        """Each file's own elements, and its pixels."""
        slices, files = voxels.shape[2], []
        step = self.sequence.repetition_time if self.sequence else 0
        for volume in range(voxels.shape[3]):
            moment = self.start + timedelta(milliseconds=step * volume)
            shared: Elements = {
                0x00080022: ("DA", moment.strftime("%Y%m%d")),
                0x00080032: ("TM", moment.strftime("%H%M%S.%f")),
                0x00200012: ("IS", volume + 1),
                0x00291010: ("OB", self._image_csa(volume, slices) if self.sequence else None),
            }
            stack = voxels[..., volume]
            planes = [_mosaic(stack)] if self._is_mosaic else list(stack.transpose(2, 0, 1))
            for depth, pixels in enumerate(planes):
                corner = [-pixels.shape[0] / 2, -pixels.shape[1] / 2, depth - slices / 2]
                place = [n * self.spacing for n in corner]
                files.append(({**shared, 0x00200032: ("DS", place)}, pixels))
        return files

    def _image_csa(self, volume: int, slices: int) -> bytes:
        tags: dict[str, Sequence[object]] = {
            "SliceNormalVector": [0, 0, 1],
            "PhaseEncodingDirectionPositive": [int(self.direction == "AP")],
        }
        if self.sequence and self._is_mosaic:
            times = [n * self.sequence.repetition_time / slices for n in range(slices)]
            tags |= {"NumberOfImagesInMosaic": [slices], "MosaicRefAcqTimes": times}
            tags["BandwidthPerPixelPhaseEncode"] = [100]
        if self.gradients:
            b_value, vector = self.gradients[volume]
            tags |= {"B_value": [b_value], "DiffusionGradientDirection": vector}
        return _csa(tags)


def _mosaic(stack: Array) -> Array:
    columns, rows, slices = stack.shape
    across = math.ceil(math.sqrt(slices))
    tiles = np.zeros((columns, rows, across**2), stack.dtype)
    tiles[..., :slices] = stack
    grid = tiles.reshape(columns, rows, across, across).transpose(3, 0, 2, 1)
    return grid.reshape(columns * across, rows * across)


def _uid(*parts: object) -> str:
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, repr(parts)).int}"


def _csa(tags: Mapping[str, Sequence[object]]) -> bytes:
    """Siemens' private header, in its second form."""
    data = b"SV10\4\3\2\1" + struct.pack("<2I", len(tags), 77)
    for name, values in tags.items():
        # Scanners fill each tag to a multiple of six items, and dcm2niix counts on it.
        items = [f"{value}\0".encode() for value in values] + [b""] * (-len(values) % 6)
        data += struct.pack("<64si4s3i", name.encode(), len(values), b"UN", 0, len(items), 77)
        for text in items:
            data += struct.pack("<4i", len(text), len(text), 77, len(text))
            data += text + bytes(-len(text) % 4)
    return data


def _encoded(elements: Elements) -> dict[int, bytes]:
    return {tag: _element(tag, vr, v) for tag, (vr, v) in elements.items() if v is not None}


def _element(tag: int, vr: str, value: Any) -> bytes:
    """In explicit VR, little endian."""
    values = value if isinstance(value, list) else [value]
    if isinstance(value, bytes):
        return struct.pack("<2H2s2xI", tag >> 16, tag & 0xFFFF, vr.encode(), len(value)) + value
    if vr in _BINARY:
        data = b"".join(struct.pack(_BINARY[vr], number) for number in values)
    else:
        data = "\\".join(map(str, values)).encode("latin-1")
        data += (b"\0" if vr == "UI" else b" ") * (len(data) % 2)
    return struct.pack("<2H2sH", tag >> 16, tag & 0xFFFF, vr.encode(), len(data)) + data


def write_nifti(
    path: Path,
    voxels: Array,
    *,
    spacing: float = 3.0,
    repetition_time: float | None = None,
    sidecar: Mapping[str, Any] | None = None,
) -> Path:
    """Placed as ``DicomSeries`` places it, with the name in its text fields and gzip header."""
    import nibabel

    affine = np.diag([-spacing, -spacing, spacing, 1.0])
    affine[:3, 3] = -affine[:3, :3] @ np.array(voxels.shape[:3]) / 2
    image: Any = nibabel.Nifti1Image(voxels, affine)  # type: ignore[no-untyped-call]
    image.header["descrip"] = f"{PLANTED_NAME} {PLANTED_START:%Y-%m-%d}"
    image.header["aux_file"] = PLANTED_NAME
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(6, PLANTED_NAME.encode()))
    image.header.set_xyzt_units("mm", "sec" if repetition_time else None)
    image.header["pixdim"][4] = repetition_time or 1
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        if path.suffix == ".gz":
            with gzip.GzipFile(f"{PLANTED_NAME}.nii", "wb", 1, file, 1615977005) as packed:
                packed.write(image.to_bytes())
        else:
            file.write(image.to_bytes())
    if sidecar is not None:
        stem = path.name.partition(".nii")[0]
        path.with_name(f"{stem}.json").write_text(json.dumps(sidecar, indent=2), encoding="utf-8")
    return path
