"""CTF's dataset folders."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.ctf.signal import CtfSignal

    return CtfSignal(path)


FORMAT = Format(
    "CTF",
    (".ds",),
    _open,
    companions=(".meg4", "_meg4"),
    folder_holds=r".*\.(res4|meg4)",
    texts=(".hist", ".cls", ".dsc", ".newds", "MarkerFile.mrk", "processing.cfg"),
)
