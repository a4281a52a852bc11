"""SNIRF, for near-infrared spectroscopy."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.snirf.nirs import SnirfFile

    return SnirfFile(path)


FORMAT = Format("SNIRF", (".snirf",), _open)
