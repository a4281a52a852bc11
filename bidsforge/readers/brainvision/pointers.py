"""Whether a stored recording's header and marker file name its own files."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding
from bidsforge.readers.brainvision.sections import read_sections

_POINTERS = {".vhdr": {"datafile": ".eeg", "markerfile": ".vmrk"}, ".vmrk": {"datafile": ".eeg"}}


def check_pointers(path: Path, failure: Finding | None) -> Iterator[Finding]:
    if failure or path.suffix != ".vhdr":
        return
    for extension, pointers in _POINTERS.items():
        file = path.with_suffix(extension)
        try:
            common = read_sections(file)[0].get("common infos", {})
        except BidsforgeError:
            continue  # A marker file that the header names was read in opening it.
        for key, target in pointers.items():
            if common.get(key, path.stem + target) != path.stem + target:
                message = f"It points to another file than {path.stem}{target}."
                fix = "Correct the name inside it."
                yield Finding.error("integrity.pointer", message, fix, file)
