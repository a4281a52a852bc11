"""FIF, the format of MEGIN systems and of MNE."""

from collections.abc import Iterator
from pathlib import Path

from bidsforge.findings import Finding
from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.fif.signal import FifSignal

    return FifSignal(path)


def _check(path: Path, failure: Finding | None) -> Iterator[Finding]:
    from bidsforge.readers.fif.splits import check_splits

    return check_splits(path, failure)


FORMAT = Format("FIF", (".fif",), _open, check=_check)
