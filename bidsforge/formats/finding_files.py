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
    seen: set[Path] = set()
    for name, folders, files in os.walk(root, followlinks=True):
        folder = Path(name)
        if folder.resolve() in seen or (folder != root and ".bidsforge" in folders):
            folders.clear()
            continue
        seen.add(folder.resolve())
        is_deepest = len(folder.relative_to(root).parts) >= depth
        folders[:] = [] if is_deepest else sorted(f for f in folders if not _CLUTTER.fullmatch(f))
        yield from (
            folder / f for f in sorted(files) if wanted.fullmatch(f) and not _CLUTTER.fullmatch(f)
        )
