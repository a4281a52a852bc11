"""MFF, the folder in which EGI's Net Station records."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.mff.signal import MffSignal

    return MffSignal(path)


FORMAT = Format("MFF", (".mff",), _open, folder_holds=r"signal\d+\.bin|epochs\.xml")
