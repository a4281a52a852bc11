"""BrainVision: a header, a marker file and a data file."""

from collections.abc import Iterator
from pathlib import Path

from bidsforge.findings import Finding
from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.brainvision.signal import BrainVisionSignal

    return BrainVisionSignal(path)


def _check(path: Path, failure: Finding | None) -> Iterator[Finding]:
    from bidsforge.readers.brainvision.pointers import check_pointers

    return check_pointers(path, failure)


FORMAT = Format(
    "BrainVision",
    (".vhdr", ".ahdr"),
    _open,
    companions=(".vmrk", ".amrk", ".eeg", ".dat"),
    texts=(".vmrk",),
    check=_check,
)
