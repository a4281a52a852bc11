"""Walking a source folder."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse
from pathlib import Path

from bidsforge.modalities.file_format import Format

_CLUTTER = re.compile(r"\..*|~\$.*|__MACOSX|Thumbs\.db|desktop\.ini", re.IGNORECASE)
#: Every name in a folder, and the folders among them.
_Listing = tuple[list[str], dict[str, "os.DirEntry[str]"]]
_LISTED = ContextVar[dict[str, _Listing]]("listed")


def find_files(
    root: Path, pattern: str = ".*", depth: int = 32, formats: Sequence[Format] = ()
) -> Iterator[Path]:
    """Files whose whole name matches the regular expression in any case, in a stable order.

    Hidden files, system clutter and converted datasets below ``root`` are passed over. A folder
    that is one recording in any of ``formats`` counts as a file, and is not entered. If ``root``
    is a file, it is the only candidate.
    """
    wanted = re.compile(pattern, re.IGNORECASE | re.DOTALL)
    walk = _Walk(wanted, [f for f in formats if f.folder_holds])
    if root.is_file() or walk.is_recording(str(root)):
        yield from [root] if wanted.fullmatch(root.name) else ()
    elif root.is_dir():
        yield from walk.below(str(root), depth, {os.path.realpath(root)}, top=True)


@dataclass(frozen=True)
class _Walk:
    wanted: re.Pattern[str]
    folder_formats: Sequence[Format]

    def is_recording(self, folder: str) -> bool:
        """Every folder comes here, so it is listed once for all formats before any is asked."""
        try:
            names = os.listdir(folder) if self.folder_formats else []
        except OSError:
            return False
        likely = (f for f, telling in self._telling if any(map(telling.fullmatch, names)))
        return any(f.claims(Path(folder)) for f in likely)

    @cached_property
    def _telling(self) -> list[tuple[Format, re.Pattern[str]]]:
        return [(f, re.compile(f.folder_holds, re.IGNORECASE)) for f in self.folder_formats]

    def below(self, folder: str, depth: int, above: set[str], top: bool = False) -> Iterator[Path]:
        """``above`` holds the root and the links taken to get here, which stops a circle."""
        names, inner = _listing(folder)
        if ".bidsforge" in inner and not top:
            return
        likely = {*inner, *filter(self.wanted.fullmatch, names)}
        folders, parent = [], None
        for name in sorted(filterfalse(_CLUTTER.fullmatch, likely)):
            if name in inner and not self.is_recording(inner[name].path):
                folders.append(inner[name])
            elif name not in inner or self.wanted.fullmatch(name):
                yield (parent := parent or Path(folder)) / name
        for entry in filterfalse(_is_closed, folders if depth else ()):
            target = {os.path.realpath(entry.path)} if entry.is_symlink() else set()
            if not target & above:
                yield from self.below(entry.path, depth - 1, above | target)


@contextmanager
def listing_once() -> Iterator[None]:
    """No folder is listed twice within it, as when each plugin looks if a source is its own."""
    token = _LISTED.set({})
    try:
        yield
    finally:
        _LISTED.reset(token)


def _listing(folder: str) -> _Listing:
    known = _LISTED.get({})
    if folder not in known:
        with os.scandir(folder) as found:
            entries = list(found)
        known[folder] = [e.name for e in entries], {e.name: e for e in entries if e.is_dir()}
    return known[folder]


def _is_closed(folder: os.DirEntry[str]) -> bool:
    """Folders such as lost+found cannot be entered by anyone, and hold no data."""
    return folder.name == "lost+found" and not os.access(folder.path, os.R_OK)
