"""EEGLAB datasets."""

from collections.abc import Mapping
from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.eeglab.signal import EeglabSignal

    return EeglabSignal(path)


def _open_header(path: Path, absent: Mapping[str, int | None]) -> Content:
    from bidsforge.readers.eeglab.header_alone import HeaderAlone

    return HeaderAlone(path, absent)


FORMAT = Format("EEGLAB", (".set",), _open, companions=(".fdt",), open_header=_open_header)
