"""Neuroscan's continuous files."""

from pathlib import Path
from typing import Any

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path, **settings: Any) -> Content:
    from bidsforge.readers.neuroscan.signal import NeuroscanSignal

    return NeuroscanSignal(path, **settings)


FORMAT = Format(
    "Neuroscan",
    (".cnt",),
    _open,
    magic=rb"Version [34]\.",
    settings={
        "sample_bits": {"enum": [16, 32]},
        "sample_order": {"enum": ["multiplexed", "blocks"]},
        "date_order": {"enum": ["month-first", "day-first"]},
    },
)
