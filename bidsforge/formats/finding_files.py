"""Walking a source folder."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path

_CLUTTER = re.compile(r"\..*|~\$.*|__MACOSX|Thumbs\.db|desktop\.ini", re.IGNORECASE)


def find_files(root: Path, pattern: str = ".*", depth: int = 32) -> Iterator[Path]:
    """Files whose whole name matches the regular expression in any case, in a stable order.

    Hidden files, system clutter and converted datasets below ``root`` are passed over. If
    ``root`` is a file, it is the only candidate.
    """
    wanted = re.compile(pattern, re.IGNORECASE | re.DOTALL)
    if root.is_file() and wanted.fullmatch(root.name):
        yield root
    if root.is_dir():
        yield from _walk(str(root), wanted, depth, {os.path.realpath(root)})


def _walk(folder: str, wanted: re.Pattern[str], depth: int, above: set[str]) -> Iterator[Path]:
    """``above`` holds the root and the links taken to get here, which stops a circle."""
    with os.scandir(folder) as found:
        likely = [e for e in found if e.is_dir() or wanted.fullmatch(e.name)]
    entries = sorted((e for e in likely if not _CLUTTER.fullmatch(e.name)), key=lambda e: e.name)
    parent = Path(folder)
    yield from (parent / e.name for e in entries if not e.is_dir())
    for entry in entries if depth else ():
        if not entry.is_dir() or os.access(f"{entry.path}/.bidsforge", os.F_OK):
            continue
        target = {os.path.realpath(entry.path)} if entry.is_symlink() else set()
        # Folders such as lost+found cannot be entered by anyone, and hold no data.
        if not target & above and (os.access(entry.path, os.R_OK) or entry.name != "lost+found"):
            yield from _walk(entry.path, wanted, depth - 1, above | target)
