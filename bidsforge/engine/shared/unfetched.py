"""Files that git-annex or Git LFS holds only a pointer to. They are never replaced."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from bidsforge.engine.pointers import is_bare_pointer
from bidsforge.findings import BidsforgeError, listing

FETCH = "Fetch it with 'datalad get', 'git annex get' or 'git lfs pull', and run again."


def is_unfetched(path: Path) -> bool:
    """Of an output. A link that leads nowhere counts, whichever tool made it."""
    return is_bare_pointer(path) if path.exists() else path.is_symlink()


def require_fetched(root: Path, paths: Iterable[Path]) -> None:
    if names := [path.relative_to(root).as_posix() for path in paths if is_unfetched(path)]:
        raise BidsforgeError(
            "output.unfetched",
            f"The conversion must read or change what has not been fetched: {listing(names)}.",
            FETCH,
            root,
        )


def require_fetched_sources(paths: Iterable[Path]) -> None:
    """A pointer in place of a file of samples would pass for a very short recording."""
    if path := next(filter(is_bare_pointer, paths), None):
        raise BidsforgeError("file.missing", "This source has not been fetched.", FETCH, path)


def require_checked_out(root: Path, names: Iterable[str]) -> None:
    """Some checkouts leave files out with no pointer at all, so that they seem to be deleted."""
    folders = tuple(f"{name}/" for name in _uninstalled(root))
    if wanted := sorted({f for name in names for f in folders if name.startswith(f)}):
        cause = f"The conversion would write into {listing(wanted)}, which is not installed."
        fix = "Install it with 'datalad get -n' or 'git submodule update --init'"
    elif not (root / ".git").exists():
        return
    elif "(hidemissing" in _git(root, "symbolic-ref", "-q", "HEAD"):
        cause = "This branch of git-annex hides the files that are not fetched."
        fix = "Check out the branch that it was made from"
    elif _git(root, "config", "--bool", "core.sparseCheckout") == "true":
        cause = "This is a sparse checkout, in which files that are left out seem to be deleted."
        fix = "Run 'git sparse-checkout disable'"
    else:
        return
    raise BidsforgeError("output.unfetched", cause, f"{fix}, and run again.", root)


def _uninstalled(root: Path) -> Iterator[str]:
    """Subdatasets, also those inside others, that are only an empty folder."""
    modules = root / ".gitmodules"
    text = modules.read_text("utf-8", "replace") if modules.is_file() else ""
    for name in re.findall(r'^\s*path\s*=\s*"?(.*?)"?\s*$', text, re.MULTILINE):
        if (root / name).resolve().parent.is_relative_to(root.resolve()):
            if (root / name).is_dir() and not any((root / name).iterdir()):
                yield name
            yield from (f"{name}/{inner}" for inner in _uninstalled(root / name))


def _git(root: Path, *arguments: str) -> str:
    import subprocess

    try:
        done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=False)
    except OSError:
        return ""
    return done.stdout.decode(errors="replace").strip()
