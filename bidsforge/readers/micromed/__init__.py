"""Micromed's System 98 traces."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.extras import require_extra
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    require_extra("clinical", "neo", "Micromed", path)
    from bidsforge.readers.micromed.signal import MicromedSignal

    return MicromedSignal(path)


FORMAT = Format("Micromed", (".trc",), _open, magic=rb"(?i).{0,8}micromed")
