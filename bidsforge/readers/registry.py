"""The built-in formats, and which format opens which file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from bidsforge.findings import BidsforgeError, listing, unreadable
from bidsforge.hookspecs import hookimpl
from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format

#: A folder that has a ``FORMAT`` imports its reader only when a file needs it.
_FOLDERS = [
    import_module(f"{__package__}.{found.name}")
    for found in iter_modules([str(Path(__file__).parent)])
    if found.ispkg
]


def narrowest_first(formats: Iterable[Format]) -> tuple[Format, ...]:
    """A format that looks into a file is asked before one that goes by the ending alone."""
    return tuple(sorted(formats, key=lambda f: not (f.magic or f.folder_holds)))


BUILT_IN = narrowest_first(folder.FORMAT for folder in _FOLDERS if hasattr(folder, "FORMAT"))


@hookimpl
def bidsforge_formats() -> Sequence[Format]:
    return BUILT_IN


def format_of(path: Path, formats: Sequence[Format] = BUILT_IN) -> Format | None:
    """The first format that claims ``path``. ``load_plugins().formats`` has plugins' too."""
    return next((f for f in formats if f.claims(path)), None)


def is_folder_recording(path: Path, formats: Sequence[Format]) -> bool:
    return any(f.folder_holds and f.claims(path) for f in formats)


def open_file(path: Path, formats: Sequence[Format] = BUILT_IN) -> Content:
    """Open a recording by its header. ``path`` is its main file, or its folder."""
    if not (path.is_file() or is_folder_recording(path, formats)):
        raise BidsforgeError("file.missing", "The file does not exist.", "Check the path.", path)
    if path.is_file() and path.stat().st_size == 0:
        raise BidsforgeError("format.empty", "The file is empty.", "Copy it again.", path)
    if found := format_of(path, formats):
        return found.open(path)
    raise _unclaimed(path, formats)


def _unclaimed(path: Path, formats: Sequence[Format]) -> BidsforgeError:
    if owner := next((f for f in formats if f.folder_holds and f.claims(path.parent)), None):
        cause, fix = f"This file is part of a {owner.name} recording.", "Name its folder instead."
    elif owner := next((f for f in formats if path.suffix.lower() in f.companions), None):
        cause = f"This file only accompanies a {owner.name} recording."
        main = "folder" if owner.folder_holds else f"{next(iter(owner.extensions), 'main')} file"
        fix = f"Name its {main} instead."
    elif alike := [f.name for f in formats if f.magic and path.suffix.lower() in f.extensions]:
        return unreadable(path, " or ".join(alike), "it does not begin as one")
    else:
        cause = f"'{path.suffix}' is not a format that bidsforge reads."
        fix = f"It reads {listing(dict.fromkeys(e for f in formats for e in f.extensions), 30)}."
    return BidsforgeError("format.unknown", cause, fix, path)
