"""Persyst: a layout file and its samples."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.persyst.signal import PersystSignal

    return PersystSignal(path)


FORMAT = Format("Persyst", (".lay",), _open)
