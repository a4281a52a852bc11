"""EGI's simple binary export."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.egi.signal import EgiSignal

    return EgiSignal(path)


FORMAT = Format("EGI simple binary", (".raw",), _open, magic=rb"\x00\x00\x00[\x02-\x07]")
