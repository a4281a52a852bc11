"""MATLAB's values as cells and records, and back."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bidsforge.model import Cell

Record = Mapping[str, Cell]


def scalar(value: Any) -> Cell:
    """One MATLAB value as a cell; None for an empty, NaN or nested one."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else None
    if isinstance(value, float):
        return None if not math.isfinite(value) else int(value) if value.is_integer() else value
    return value if isinstance(value, int | str) and value != "" else None


def number(value: Any) -> float | None:
    cell = scalar(value)
    return None if cell is None or isinstance(cell, str) else cell


def records(struct: Any) -> list[dict[str, Cell]]:
    """pymatreader gives a struct array as lists by field, and one element as plain values."""
    if not isinstance(struct, dict) or not struct:
        return []
    if not all(isinstance(column, list) for column in struct.values()):
        return [{key: scalar(value) for key, value in struct.items()}]
    rows = zip(*struct.values(), strict=True)
    return [dict(zip(struct, map(scalar, row), strict=True)) for row in rows]


def struct_array(rows: Sequence[Mapping[str, Cell]]) -> Any:
    if not rows:
        return np.empty((0, 0))
    array = np.empty((1, len(rows)), [(key, object) for key in rows[0]])
    for position, record in enumerate(rows):
        array[0, position] = tuple(
            np.empty((0, 0)) if v is None else v if isinstance(v, str) else float(v)
            for v in record.values()
        )
    return array


def mat_bytes(fields: Mapping[str, Any]) -> bytes:
    from scipy.io import savemat

    buffer = io.BytesIO()
    savemat(buffer, {"EEG": fields}, long_field_names=True)
    # The first 116 bytes are free text, where SciPy puts the time of writing.
    return b"MATLAB 5.0 MAT-file, written by bidsforge".ljust(116) + buffer.getvalue()[116:]
