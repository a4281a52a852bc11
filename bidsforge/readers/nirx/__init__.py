"""NIRx: the folders of NIRStar and Aurora."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.nirx.nirs import NirxFolder

    return NirxFolder(path)


FORMAT = Format("NIRx", (), _open, companions=(".snirf", ".nirs"), folder_holds=r"[^.].*\.wl1")
