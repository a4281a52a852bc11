"""Simulated MATLAB files, with the same bytes for the same variables."""

from __future__ import annotations

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.testing.recordings import PLANTED_START


def write_mat(
    path: Path, variables: Mapping[str, Any], *, hdf5: bool = False, compress: bool = True
) -> Path:
    """Version 5, or with ``hdf5`` version 7.3.

    A mapping becomes a struct, a list a cell array, and a one-dimensional array a row.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    text = f"MATLAB {7.3 if hdf5 else 5.0} MAT-file, Created on: {PLANTED_START.ctime()}"
    header = text.encode().ljust(116)
    if hdf5:
        import h5py

        with h5py.File(path, "w", userblock_size=512) as mat:
            for name, value in variables.items():
                _store(mat, name, value)
        with path.open("r+b") as file:
            file.write(header + bytes(8) + b"\0\2IM")
    else:
        from scipy.io import savemat

        buffer = io.BytesIO()
        savemat(buffer, _with_cells(variables), long_field_names=True, do_compression=compress)
        path.write_bytes(header + buffer.getvalue()[116:])
    return path


def _with_cells(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _with_cells(item) for name, item in value.items()}
    return np.array(value, object) if isinstance(value, list) else value


def _store(group: Any, name: str, value: Any) -> Any:
    import h5py

    if isinstance(value, Mapping):
        item, kind = group.create_group(name), "struct"
        for field, part in value.items():
            _store(item, field, part)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item
    if isinstance(value, list):
        cells = group.file.require_group("#refs#")
        references = [_store(cells, str(len(cells)), part).ref for part in value]
        data, kind = np.array(references, h5py.ref_dtype), "cell"
    elif isinstance(value, str):
        data, kind = np.frombuffer(value.encode("utf-16-le"), "<u2"), "char"
    else:
        data = np.asarray(value)
        kind = {"float64": "double", "float32": "single"}.get(data.dtype.name, data.dtype.name)
    # MATLAB stores an empty array as its shape, and any other with its axes reversed.
    stored = np.atleast_2d(data).T if data.size else np.zeros(2, np.uint64)
    item = group.create_dataset(name, data=stored, track_times=False)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    if not data.size:
        item.attrs["MATLAB_empty"] = np.uint8(1)
    return item
