"""XDF, as the Lab Streaming Layer's recorders write it."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.xdf.recordings import open_xdf

    return open_xdf(path)


FORMAT = Format("XDF", (".xdf",), _open)
