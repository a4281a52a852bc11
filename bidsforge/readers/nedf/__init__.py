"""Neuroelectrics' Enobio and Starstim recordings."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.nedf.signal import NedfSignal

    return NedfSignal(path)


FORMAT = Format("NEDF", (".nedf",), _open)
