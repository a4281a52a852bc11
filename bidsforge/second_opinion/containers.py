"""Whatever a file holds that is not a sample, found by its container and not by our readers."""

from __future__ import annotations

import gzip
import io
import re
import struct
import warnings
import zipfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np

#: A field's name, and its text or its numbers.
Field = tuple[str, str | list[float]]

_MOST_BYTES = 16 * 2**20
_SAMPLE_FIELDS = ("data", "times", "icaact", "dataTimeSeries")
_MOST_NUMBERS = 100_000
_FIF_ID, _FIF_DATE, _FIF_BUFFER, _FIF_STRING, _FIF_JULIAN = 31, 204, 300, 10, 6


def fields_of(path: Path) -> Iterator[Field] | None:
    """The fields of a container whose structure is known; None for any other file."""
    with path.open("rb") as file:
        head = file.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _hdf5(path)
    if head.startswith(b"MATLAB 5"):
        return _matlab(path)
    if head.startswith(struct.pack(">ii", 100, _FIF_ID)):
        return _fif(path)
    return None


def strings_of(path: Path) -> Iterator[Field]:
    """The runs of text in any file, also under gzip or zip, and around an EDF's samples."""
    with path.open("rb") as file:
        head = file.read(256)
        file.seek(0)
        if re.match(rb"(0 {7}|\xffBIOSEMI).{244}\d", head, re.DOTALL):
            yield from _edf(file)
        elif head.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(file) as archive:
                for name in archive.namelist():
                    yield from _runs(name, archive.open(name).read(_MOST_BYTES))
        elif head.startswith(b"\x1f\x8b"):
            yield from _runs("gzip header", head[10:].partition(b"\0")[0] * bool(head[3]))
            yield from _runs("content", _before_voxels(gzip.GzipFile(fileobj=file)))
        else:
            yield from _runs("content", _before_voxels(file))


def _before_voxels(file: IO[bytes] | gzip.GzipFile) -> bytes:
    head = file.read(352)
    if head[344:348] != b"n+1\0":
        return head + file.read(_MOST_BYTES)
    order = "<" if head[:4] == struct.pack("<i", 348) else ">"
    offset = struct.unpack_from(f"{order}f", head, 108)[0]
    return head + file.read(int(min(offset, _MOST_BYTES)) - 352 if offset > 352 else 0)


def _runs(name: str, data: bytes) -> Iterator[Field]:
    for run in dict.fromkeys(re.findall(rb"[^\x00-\x1f\x7f]{4,}", data)):
        try:
            yield name, run.decode()
        except UnicodeDecodeError:
            yield from (
                (name, part.decode("latin-1")) for part in re.findall(rb"[ -~\xc0-\xff]{6,}", run)
            )
    for run in dict.fromkeys(re.findall(rb"(?:[ -~\xc0-\xff]\x00){4,}", data)):
        yield name, run.decode("utf-16-le")


def _edf(file: IO[bytes]) -> Iterator[Field]:
    main = file.read(256)
    count, width = int(main[252:]), 3 if main[0] == 0xFF else 2
    signals = io.BytesIO(file.read(256 * count))
    labels, transducers, _, _, filters, samples, reserved = (
        [signals.read(size) for _ in range(count)] for size in (16, 80, 8, 32, 80, 8, 32)
    )
    for field in (
        main[8:88],
        main[88:168],
        main[192:236],
        *labels,
        *transducers,
        *filters,
        *reserved,
    ):
        yield from _runs("header", field)
    sizes = [int(number) * width for number in samples]
    if not any(b"annotation" in label.lower() for label in labels):
        return
    seen = set()
    while len(record := file.read(sum(sizes))) == sum(sizes):
        for n in (n for n, label in enumerate(labels) if b"annotation" in label.lower()):
            lists = record[sum(sizes[:n]) :][: sizes[n]]
            seen.update(re.findall(rb"(?<=\x14)[^\x14\x00]+", lists))
    yield from _runs("annotations", b"\0".join(seen))


def _fif(path: Path) -> Iterator[Field]:
    with path.open("rb") as file:
        while len(head := file.read(16)) == 16:
            kind, form, size, _ = struct.unpack(">iIii", head)
            if size < 0:
                return
            if kind == _FIF_BUFFER or size > _MOST_BYTES:
                file.seek(size, 1)
                continue
            data = file.read(size)
            if form == _FIF_ID and size == 20:
                yield "file id", _day(struct.unpack(">i", data[12:16])[0])
            elif kind == _FIF_DATE and size in (8, 16):
                yield "date", _day(struct.unpack_from(">i" if size == 8 else ">d", data)[0])
            elif form == _FIF_JULIAN and size == 4:
                yield "date", _day((struct.unpack(">i", data)[0] - 2440588) * 86400)
            elif form == _FIF_STRING:
                yield from _runs(f"tag {kind}", data)


def _day(seconds: float) -> str:
    is_date = 0 < abs(seconds) < 2**32
    return datetime.fromtimestamp(seconds, UTC).date().isoformat() if is_date else ""


def _hdf5(path: Path) -> Iterator[Field]:
    import h5py

    items: list[tuple[str, Any]] = []
    with h5py.File(path, "r", locking=False) as file:
        file.visititems(lambda name, item: items.append((name.rpartition("/")[2], item)))
        for name, item in [("file", file), *items]:
            yield name, name
            yield from (field for value in item.attrs.values() for field in _values(name, value))
            if not isinstance(item, h5py.Dataset) or name in _SAMPLE_FIELDS or item.shape is None:
                continue
            if item.external or item.is_virtual or item.size > _MOST_NUMBERS:
                continue
            is_text = item.attrs.get("MATLAB_class") == b"char"
            yield from _values(name, "".join(map(chr, item[()].ravel())) if is_text else item[()])


def _matlab(path: Path) -> Iterator[Field]:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(path, squeeze_me=True)
    for name, value in variables.items():
        yield from _values(name, value) if name != "__header__" else ()


def _values(name: str, value: Any) -> Iterator[Field]:
    array = np.asarray(value)
    if name in _SAMPLE_FIELDS and array.dtype.kind in "iuf":
        return
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _values(field, array[field])
    elif array.dtype.kind in "iuf":
        yield from _numbers(name, array)
    elif array.dtype.kind == "U":
        yield from ((name, text) for text in dict.fromkeys(array.ravel().tolist()))
    elif array.dtype.kind == "S":
        yield from (field for raw in array.ravel().tolist() for field in _runs(name, raw))
    elif array.dtype.kind == "O":
        items = array.ravel().tolist()
        yield from _numbers(
            name, np.array([item for item in items if isinstance(item, int | float)])
        )
        for item in (
            item for item in items if isinstance(item, str | bytes | np.ndarray | np.void)
        ):
            yield from _values(name, item)


def _numbers(name: str, array: Any) -> Iterator[Field]:
    """A table's columns apart, since one of them may be a clock."""
    columns = array.T if array.ndim == 2 and array.shape[1] <= 32 else [array]
    for column in columns if 0 < array.size <= _MOST_NUMBERS else ():
        yield name, [n for n in np.ravel(column).astype(float).tolist() if abs(n) < 1e30]
