"""EEGLAB datasets."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.eeglab.signal import EeglabSignal

    return EeglabSignal(path)


FORMAT = Format("EEGLAB", (".set",), _open, companions=(".fdt",))
