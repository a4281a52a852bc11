"""EDF, EDF+, BDF and BDF+."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.edf.signal import EdfSignal

    return EdfSignal(path)


FORMAT = Format("EDF", (".edf", ".bdf"), _open)
