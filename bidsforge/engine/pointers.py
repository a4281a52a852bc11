"""What git-annex and Git LFS keep in place of a file, and what that tells of its content."""

from __future__ import annotations

import os
import re
import stat
from dataclasses import dataclass
from pathlib import Path

_LARGEST = 1024
_ANNEX = re.compile(r"(?:.*[\\/])?annex[\\/]objects[\\/](?:.*[\\/])?([A-Z][^\\/]*--[^\\/]*)")
_UNLOCKED = "/annex/objects/"
_LFS = re.compile(r"version https://(?:git-lfs|hawser)\S*\s")


@dataclass(frozen=True)
class Pointer:
    """Files with one ``key`` have one content, of ``size`` bytes where the key tells."""

    key: str
    size: int | None
    is_fetched: bool = False


def pointer_at(path: Path) -> Pointer | None:
    """A link into the annex; or the text that stands for one, or for an object of LFS."""
    try:
        status = path.lstat()
        if stat.S_ISLNK(status.st_mode):
            if found := _annexed(str(path.readlink()), is_fetched=path.exists()):
                return found
            status = path.stat()
        if not (stat.S_ISREG(status.st_mode) and 0 < status.st_size < _LARGEST):
            return None
        text = path.read_bytes().decode("latin-1")
    except OSError:
        return None
    if _LFS.match(text):
        key, size = (re.search(rf"^{n}", text, re.MULTILINE) for n in (r"oid (\S+)", r"size (\d+)"))
        return Pointer(key[1] if key else str(path), int(size[1]) if size else None)
    line = text.strip()
    if line.startswith((_UNLOCKED, "../", "..\\", ".git")):
        return _annexed(line) or (Pointer(line, None) if line.startswith(_UNLOCKED) else None)
    return None


def is_bare_pointer(path: Path) -> bool:
    """Whether it stands for content that has not been fetched."""
    return bool((pointer := pointer_at(path)) and not pointer.is_fetched)


def unfetched_in(folder: str) -> list[Path]:
    """It may hold a file for each slice, so only links and small files are looked at."""
    try:
        with os.scandir(folder) as entries:
            likely = [Path(e) for e in entries if e.is_symlink() or e.stat().st_size < _LARGEST]
    except OSError:
        return []
    return list(filter(is_bare_pointer, likely))


def _annexed(target: str, *, is_fetched: bool = False) -> Pointer | None:
    if not (match := _ANNEX.fullmatch(target)):
        return None
    fields, _, name = match[1].partition("--")
    size = re.search(r"-s(\d+)", fields)
    # A key ends in the file's extension, which is no part of the content.
    digest = re.sub(r"^([0-9a-f]+)\..*", r"\1", name)
    return Pointer(digest, int(size[1]) if size else None, is_fetched)
