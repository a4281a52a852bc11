"""Which format opens which file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from bidsforge.findings import BidsforgeError, listing
from bidsforge.formats.content import Content, Format


def _lazy(module: str, name: str) -> Callable[[Path], Content]:
    """A format's reader, imported when a file first needs it."""

    def open_file(path: Path) -> Content:
        content: Content = getattr(import_module(f"bidsforge.formats.{module}"), name)(path)
        return content

    return open_file


BUILT_IN = (
    Format("EDF", (".edf", ".bdf"), _lazy("edf", "EdfSignal")),
    Format(
        "BrainVision",
        (".vhdr", ".ahdr"),
        _lazy("brainvision", "BrainVisionSignal"),
        companions=(".vmrk", ".amrk", ".eeg", ".dat"),
    ),
    Format("EEGLAB", (".set",), _lazy("eeglab", "EeglabSignal"), companions=(".fdt",)),
    Format("FIF", (".fif",), _lazy("fif", "FifSignal")),
    Format("EyeLink", (".asc",), _lazy("eyelink", "open_asc")),
    Format(
        "NIfTI", (".nii", ".nii.gz"), _lazy("nifti", "open_nifti"), companions=(".bval", ".bvec")
    ),
    Format("SNIRF", (".snirf",), _lazy("snirf", "open_snirf")),
    Format("XDF", (".xdf",), _lazy("xdf", "open_xdf")),
)


def format_of(path: Path, formats: Sequence[Format] = BUILT_IN) -> Format | None:
    return next((f for f in formats if path.name.lower().endswith(f.extensions)), None)


def open_file(path: Path, formats: Sequence[Format] = BUILT_IN) -> Content:
    """Open a recording by its header."""
    if not path.is_file():
        raise BidsforgeError("file.missing", "The file does not exist.", "Check the path.", path)
    if path.stat().st_size == 0:
        raise BidsforgeError("format.empty", "The file is empty.", "Copy it again.", path)
    if found := format_of(path, formats):
        return found.open(path)
    owner = next((f for f in formats if path.suffix.lower() in f.companions), None)
    if owner:
        cause = f"This file only accompanies a {owner.name} recording."
        fix = f"Name its {owner.extensions[0]} file instead."
    else:
        cause = f"'{path.suffix}' is not a format that bidsforge reads."
        fix = f"It reads {listing((e for f in formats for e in f.extensions), 30)}."
    raise BidsforgeError("format.unknown", cause, fix, path)
