"""Files that git-annex or Git LFS holds only a pointer to. They are never replaced."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from bidsforge.engine.pointers import pointer_at
from bidsforge.findings import BidsforgeError, listing


def is_unfetched(path: Path) -> bool:
    if not path.exists():
        return path.is_symlink()
    pointer = pointer_at(path)
    return pointer is not None and not pointer.is_fetched


def require_fetched(root: Path, paths: Iterable[Path]) -> None:
    if names := [path.relative_to(root).as_posix() for path in paths if is_unfetched(path)]:
        raise BidsforgeError(
            "output.unfetched",
            f"The conversion must read or change what has not been fetched: {listing(names)}.",
            "Fetch it with 'datalad get', 'git annex get' or 'git lfs pull', and run again.",
            root,
        )
