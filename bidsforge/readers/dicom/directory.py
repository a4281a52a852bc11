"""A DICOMDIR: the index of the files on a disc or in an export."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

from bidsforge.findings import Finding, listing, plural

# Referenced File ID. The standard has a DICOMDIR in explicit little endian.
_FILE_ID = re.compile(rb"\x04\x00\x00\x15CS(..)", re.DOTALL)


def is_directory(path: Path) -> bool:
    return path.name.upper() == "DICOMDIR" and path.is_file()


def listed_files(index: Path) -> tuple[list[Path], list[Finding]]:
    """The files that it names, in any case and never above its folder, and those that it lacks."""
    data = index.read_bytes()
    spans = ((m.end(), int.from_bytes(m[1], "little")) for m in _FILE_ID.finditer(data))
    names = [data[at : at + size].decode("latin-1").strip("\0 ") for at, size in spans]
    entries = cache(_entries)
    found = {name: _below(index.parent, name, entries) for name in names}
    absent = [name for name, path in found.items() if path is None]
    message = f"It lists {plural(len(absent), 'file')} that its folder lacks: {listing(absent, 3)}."
    lost = Finding.warning("dicom.missing-files", message, "Copy the whole export again.", index)
    return list(filter(None, found.values())), [lost] * bool(absent)


def _below(folder: Path, name: str, entries: Callable[[Path], dict[str, Path]]) -> Path | None:
    path: Path | None = folder
    for part in re.split(r"[\\/]", name):
        path = path and entries(path).get(part.strip().upper())
    return path


def _entries(folder: Path) -> dict[str, Path]:
    return {path.name.upper(): path for path in folder.iterdir()} if folder.is_dir() else {}
