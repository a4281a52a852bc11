"""ANT Neuro's eego and ASA recordings."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.extras import require_extra
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    require_extra("ant", "antio", "ANT Neuro", path)
    from bidsforge.readers.ant.signal import AntSignal

    return AntSignal(path)


FORMAT = Format(
    "ANT Neuro", (".cnt",), _open, (".evt", ".seg"), magic=rb"RIFF.{4}CNT |RF64.{8}CNT "
)
