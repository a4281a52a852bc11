"""BrainVision: a header, a marker file and a data file."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from bidsforge.findings import Finding
from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.brainvision.signal import BrainVisionSignal

    return BrainVisionSignal(path)


def _open_header(path: Path, absent: Mapping[str, int | None]) -> Content:
    from bidsforge.readers.brainvision.header_alone import HeaderAlone

    return HeaderAlone(path, absent)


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
    open_header=_open_header,
)
