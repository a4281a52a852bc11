"""The names that BrainVision header and marker files hold of each other, stale after renaming."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path, PureWindowsPath

from bidsforge.engine.dataset import Dataset
from bidsforge.mending.mend import Mend, Proposal, question
from bidsforge.text import decode_field

_POINTERS = {".vhdr": {"DataFile": ".eeg", "MarkerFile": ".vmrk"}, ".vmrk": {"DataFile": ".eeg"}}
_RULES = ("integrity.pointer", "bids.BRAINVISION_LINKS_BROKEN")


def mend_pointers(dataset: Dataset, path: str) -> Iterator[Proposal]:
    file = dataset.root / path
    if file.suffix not in _POINTERS or not (file.is_file() and dataset.is_fetched(path)):
        return
    raw = file.read_bytes()
    for key, ending in _POINTERS[file.suffix].items():
        found, own = _line(key).search(raw), file.with_suffix(ending)
        if not found or (stated := decode_field(found[2]).strip()) in ("", own.name):
            continue
        name = PureWindowsPath(stated).name
        if not _is_there(own):
            yield question(path, f"There is no {own.name} for its {key}.", "Restore the file.")
        elif name.casefold() != own.name.casefold() and _is_a_rival(file.parent / name):
            message = f"Its {key} names another file, which is there and is no other recording's."
            yield question(path, message, "Decide which of the two is this recording's.")
        elif name.casefold() != own.name.casefold() and _names_back(file.parent / name, own):
            message = f"Its {key} names the file of a recording that names this one's in turn."
            yield question(path, message, "Decide which of the two is this recording's.")
        else:
            change = partial(_pointing, key=key, name=own.name)
            both = tuple(path.removesuffix(file.suffix) + ending for ending in _POINTERS)
            yield Mend(path, f"{key} names {own.name}.", change, _RULES, paths=both)


def _line(key: str) -> re.Pattern[bytes]:
    return re.compile(rb"(?i)((?:^|[\r\n])[ \t]*%b[ \t]*=[ \t]*)([^\r\n]*)" % key.encode())


def _pointing(raw: bytes, key: str, name: str) -> bytes:
    """The bytes around it stay, since recorders mix code pages."""
    return _line(key).sub(lambda found: found[1] + name.encode(), raw, count=1)


def _is_there(path: Path) -> bool:
    return path.is_file() or path.is_symlink()


def _names_back(other: Path, own: Path) -> bool:
    """Two recordings were renamed, or their pointers were crossed to undo a mix-up."""
    header = other.with_suffix(".vhdr") if other.name else other
    if header == own.with_suffix(".vhdr") or not header.is_file():
        return False
    found = _line("DataFile").search(header.read_bytes())
    return bool(found and PureWindowsPath(decode_field(found[2]).strip()).stem == own.stem)


def _is_a_rival(path: Path) -> bool:
    return _is_there(path) and not _is_there(path.with_suffix(".vhdr"))
