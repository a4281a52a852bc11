"""The General Data Format of BioSig."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.gdf.signal import GdfSignal

    return GdfSignal(path)


FORMAT = Format("GDF", (".gdf",), _open, magic=rb"GDF \d")
