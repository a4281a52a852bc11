"""Opening a MEF3 session. pymef ends the process on a damaged one, so it is looked over first."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pymef import MefSession
from pymef.mef_file.pymef3_file import check_mef_password

from bidsforge.findings import BidsforgeError
from bidsforge.modalities.ephys.direct.files import bytes_at

_HEADER, _METADATA, _INDEX_ENTRY = 1024, 16384, 56
_ENDINGS = (".tmet", ".tidx", ".tdat", ".rdat", ".ridx")


def session_files(path: Path) -> list[Path]:
    files = sorted(file for file in path.rglob("*") if file.suffix in _ENDINGS)
    for file in files:
        if bytes_at(file, 0, _HEADER)[8:13] != file.suffix[1:].encode() + b"\0":
            raise ValueError(f"a {file.suffix} file does not begin as one")
        if file.suffix == ".ridx":
            _check_index(file, ".rdat", 24, 8)
    present = set(files)
    for channel in path.glob("*.timd"):
        segments = list(channel.glob("*.segd"))
        stems = [segment / segment.stem for segment in segments]
        if not stems or any(Path(f"{s}{e}") not in present for s in stems for e in _ENDINGS[:3]):
            raise ValueError("a channel lacks a .tmet, .tidx or .tdat file")
        for stem in stems:
            bytes_at(Path(f"{stem}.tmet"), 0, _METADATA)
            _check_index(Path(f"{stem}.tidx"), ".tdat", _INDEX_ENTRY, 0)
    return files


def _check_index(index: Path, ending: str, size: int, place: int) -> None:
    """Its last entry must be there, and so must what that points at."""
    (count,) = struct.unpack("<q", bytes_at(index, 32, 8))
    if count < 1:
        if ending == ".tdat":
            raise ValueError("a segment has no samples")
        return
    entry = bytes_at(index, _HEADER + (count - 1) * size, size)
    (position,) = struct.unpack_from("<q", entry, place)
    data = index.with_suffix(ending)
    if ending == ".tdat":
        (length,) = struct.unpack_from("<I", entry, 28)
    else:
        length = 24 + struct.unpack("<I", bytes_at(data, position + 12, 4))[0]
    if abs(position) + length > data.stat().st_size:
        raise ValueError(f"a {ending} file is cut short")


def check_password(path: Path, files: list[Path], password: str) -> None:
    """The lower level's does not do: it leaves the date and the names to remove unknown."""
    for file in (file for file in files if file.suffix == ".tmet"):
        needed = max(struct.unpack("bb", bytes_at(file, _HEADER, 2)))
        level = check_mef_password(str(file), password)
        if level < 0 or level < needed:
            cause = (
                "reader.password is not its level 2 password" if password else "needs its password"
            )
            raise BidsforgeError(
                "format.password",
                f"This MEF3 session is encrypted, and {cause}.",
                "Give the level 2 password as reader.password in the study file, or with --set.",
                path,
            )


@contextmanager
def opened(path: Path, password: str) -> Iterator[Any]:
    """What pymef gives points into its own memory, and must be copied before this ends."""
    session = MefSession(str(path), password)
    try:
        yield session
    finally:
        session.close()
