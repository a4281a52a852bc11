"""Blackrock's NSx files, with the events of their NEV."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.extras import require_extra
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    require_extra("clinical", "neo", "Blackrock", path)
    from bidsforge.readers.blackrock.signal import BlackrockSignal

    return BlackrockSignal(path)


FORMAT = Format(
    "Blackrock",
    tuple(f".ns{number}" for number in range(1, 7)),
    _open,
    magic=rb"NEURALCD|BRSMPGRP|NEURALSG",
)
