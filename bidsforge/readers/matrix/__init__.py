"""A plain matrix of samples, in a MATLAB, NumPy or text file."""

from pathlib import Path
from typing import Any

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import RATE_SETTING, Format


def _open(path: Path, **settings: Any) -> Content:
    from bidsforge.readers.matrix.signal import MatrixSignal

    return MatrixSignal(path, **settings)


FORMAT = Format(
    "plain matrix",
    (".mat", ".npy", ".csv", ".tsv", ".txt"),
    _open,
    settings={
        **RATE_SETTING,
        "unit": {"type": "string", "minLength": 1},
        "channels_in": {"enum": ["rows", "columns"]},
        "channel_names": {"type": "array", "items": {"type": ["string", "integer"]}},
        "variable": {"type": "string", "minLength": 1},
        "time_column": {"type": "integer", "minimum": 0},
    },
    fallback=True,
)
