"""Nihon Kohden's Neurofax recordings."""

from pathlib import Path
from typing import Any

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path, **settings: Any) -> Content:
    from bidsforge.readers.nihon_kohden.signal import NihonKohdenSignal

    return NihonKohdenSignal(path, **settings)


FORMAT = Format(
    "Nihon Kohden",
    (".eeg",),
    _open,
    companions=(".21e", ".pnt"),
    magic=rb"(EEG|QI|DAE)-\d{3}[ -~]{3,6}V\d\d\.\d\d",
    settings={"mark_channel": {"type": "boolean"}},
)
