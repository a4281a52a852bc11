"""Reading SNIRF's fields as the specification has them, whichever way a vendor stored them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.findings import BidsforgeError, listing, unreadable
from bidsforge.text import decode_field
from bidsforge.text_lines import BEST_DEFLATION, most_unpacked

#: Of anything but the samples, which are read in pieces.
MAX_FIELD_BYTES = 64 * 2**20
_UNCOUNTED, _ALWAYS_READ = 2**12, 2**20


@contextmanager
def measurement(path: Path) -> Iterator[Any]:
    """The file's one ``nirs`` group. Whatever proves missing or misshapen is a refusal."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield only(file, "nirs", path)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise unreadable(path, "SNIRF", f"a field is missing or malformed ({error})") from error
    except OSError as error:
        if error.errno:
            raise
        cause = "it is truncated" if "truncated" in str(error) else "it is not intact HDF5"
        raise unreadable(path, "SNIRF", cause) from error


def numbered(group: Any, stem: str) -> list[str]:
    """The members ``stem``, ``stem1``, ``stem2`` and so on, by number."""
    found = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return sorted(found, key=lambda name: int(name.removeprefix(stem) or 0))


def only(group: Any, stem: str, path: Path) -> Any:
    names = numbered(group, stem)
    if not names:
        raise unreadable(path, "SNIRF", f"it has no '{stem}' group")
    if len(names) > 1:
        raise BidsforgeError(
            "snirf.several-runs",
            f"It holds {listing(names)}, and BIDS takes one run in a file.",
            "Export each run, or each kind of data, to a file of its own.",
            path,
        )
    return member(group, names[0])


def member(group: Any, name: str) -> Any:
    """HDF5 can take a member's contents from any other file, which must not reach a dataset."""
    import h5py

    is_link = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    item = None if is_link else group[name]
    if is_link or getattr(item, "external", None) or getattr(item, "is_virtual", False):
        raise BidsforgeError(
            "format.outside-folder",
            f"Its field '{name}' is stored in another file.",
            "Export the recording as one self-contained file.",
            group.file.filename,
        )
    if isinstance(item, h5py.Dataset) and item.shape and item.nbytes > _UNCOUNTED:
        _check_size(item)
    return item


@dataclass
class _Claims:
    """The arrays of one file that have been met, by path: links can give one many paths."""

    allowed: int
    paths: set[str] = field(default_factory=set)
    total: int = 0


@lru_cache(maxsize=8)
def _claims_of(path: Path, version: tuple[int, int]) -> _Claims:
    return _Claims(most_unpacked(path))


def _check_size(dataset: Any) -> None:
    """HDF5 makes up whatever part of an array was never stored."""
    path, size = Path(dataset.file.filename), dataset.nbytes
    claims = _claims_of(path, ((status := path.stat()).st_size, status.st_mtime_ns))
    if size > max(
        _ALWAYS_READ, min(claims.allowed, BEST_DEFLATION * dataset.id.get_storage_size())
    ):
        cause = f"its field {dataset.name} claims {size >> 20} MiB, far more than it stores"
        raise unreadable(path, "SNIRF", cause)
    claims.total += 0 if dataset.name in claims.paths else size
    claims.paths.add(dataset.name)
    if claims.total > 2 * claims.allowed:
        cause = f"its fields claim over {claims.allowed >> 19} MiB in all, far more than it stores"
        raise unreadable(path, "SNIRF", cause)


def is_text(dataset: Any) -> bool:
    return dataset.dtype.kind in "SOU"


def values(dataset: Any) -> Any:
    """An array of numbers or of ``str``; an empty one where HDF5 holds nothing."""
    if dataset.shape is None:
        return np.array([])
    if dataset.size * dataset.dtype.itemsize > MAX_FIELD_BYTES:
        cause = f"its field {dataset.name} is larger than {MAX_FIELD_BYTES >> 20} MiB"
        raise unreadable(Path(dataset.file.filename), "SNIRF", cause)
    array = np.asarray(dataset[()])
    if not is_text(dataset):
        return array
    texts = [_decoded(item) for item in array.ravel()]
    return np.array(texts, dtype=object).reshape(array.shape)


def _decoded(item: Any) -> str:
    return decode_field(item).strip("\0 ") if isinstance(item, bytes) else str(item)


def fields(group: Any) -> dict[str, Any]:
    """A group's datasets that are not empty."""
    items = {name: member(group, name) for name in group}
    found = {name: values(item) for name, item in items.items() if hasattr(item, "dtype")}
    return {name: array for name, array in found.items() if array.size}


def scalars(group: Any) -> dict[str, Any]:
    """Several vendors store each single value as an array of one."""
    return {name: array.ravel().tolist()[0] for name, array in fields(group).items()}


def measurement_list(data: Any) -> list[dict[str, Any]]:
    """Each channel's fields, from a group a channel or from the later form of parallel arrays."""
    if "measurementLists" not in data:
        return [scalars(member(data, name)) for name in numbered(data, "measurementList")]
    columns = {k: v.ravel().tolist() for k, v in fields(member(data, "measurementLists")).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
